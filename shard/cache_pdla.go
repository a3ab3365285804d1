package shard

const (
	// probeDepth is how far into each queue the search for an item without a lease goes.
	probeDepth = 4
	// The lowest queue keeps this fraction of the items, so that a new item has time to be read.
	probationDivisor = 10
	// An item is idle once there have been this many ghost hits for each item of the cache since its last use.
	idleGhostHits = 2
)

// pdla is C-Hint's popularity-differentiated lease assignment: one LRU queue for each rank.
//
// Leases run in seconds, which by themselves would make a quiet cache forget all popularity. So an item is demoted only
// if it is also idle by a second clock, which counts ghost hits: evicted keys that come back. A scan does not move that
// clock, and a new working set moves it fast. An entry's stamp is the reading of that clock at its last use.
type pdla struct {
	*queues
	leases    *itemLeases
	ghosts    ghosts
	ghostHits uint32
}

func newPDLA(q *queues, leases *itemLeases) *pdla {
	q.lists = make([]list, firstQueue+ranks)
	return &pdla{queues: q, leases: leases}
}

func queueOfRank(rank int) int { return firstQueue + rank }

func (p *pdla) admit(id entryID, hash uint64, cost uint32) {
	reads, wasEvicted := p.ghosts.take(hash)
	if wasEvicted {
		e := p.at(id)
		e.usage = e.usage.withReads(reads + 1)
		p.ghostHits++
		p.demoteIdle()
	}
	p.use(id, cost)
}

func (p *pdla) use(id entryID, _ uint32) {
	e := p.at(id)
	e.stamp = p.ghostHits
	p.moveToBack(id, queueOfRank(e.usage.rank()))
}

func (p *pdla) idle(id entryID) bool { return int(p.ghostHits-p.at(id).stamp) > idleGhostHits*p.count }

func (p *pdla) leased(id entryID) bool { return p.at(id).usage.secondsLeft(p.leases.second) > 0 }

// demoteIdle moves the front of each queue one rank down, if it is idle and its lease has ended.
func (p *pdla) demoteIdle() {
	for rank := 1; rank < ranks; rank++ {
		id := p.lists[queueOfRank(rank)].first
		if id == 0 || !p.idle(id) || p.leased(id) {
			continue
		}
		// Half the uses are one rank less. The write counts as a use, and half of the most reads would keep their rank.
		e := p.at(id)
		uses := min(e.usage.reads()+1, maxReads)
		e.usage = itemUsage(0).withReads(uses/2 - 1)
		p.use(id, 0)
	}
}

// victim probes the front of each queue, from the lowest up, for an item without a lease. Above the lowest queue that
// has items, the item must be idle too. If it finds none, a leased item has to go: a cache takes every write.
func (p *pdla) victim() entryID {
	probation := p.lists[queueOfRank(0)]
	lowest := 0
	if probation.length*probationDivisor <= p.count {
		lowest = 1
	}
	for lowest < ranks && p.lists[queueOfRank(lowest)].first == 0 {
		lowest++
	}
	if lowest == ranks {
		return probation.first
	}
	for rank := lowest; rank < ranks; rank++ {
		if id := p.probe(rank, rank > lowest); id != 0 {
			return id
		}
	}
	return p.lists[queueOfRank(lowest)].first
}

// probe returns an entry without a lease from the front of a rank's queue, or 0.
func (p *pdla) probe(rank int, mustBeIdle bool) entryID {
	id := p.lists[queueOfRank(rank)].first
	for depth := 0; depth < probeDepth && id != 0; depth++ {
		if !p.leased(id) && (!mustBeIdle || p.idle(id)) {
			return id
		}
		id = p.at(id).next
	}
	return 0
}

func (p *pdla) evicted(id entryID, hash uint64) {
	p.ghosts.maybeGrow(p.count)
	p.ghosts.put(hash, p.at(id).usage.reads())
}

func (p *pdla) readTooLate(hash uint64, reads int) {
	earlier, known := p.ghosts.take(hash)
	if known {
		p.ghosts.put(hash, earlier+reads)
	}
}

func (p *pdla) removed() { p.ghosts.maybeDrop(p.count) }

func (p *pdla) resident() int64 { return p.ghosts.resident() }
