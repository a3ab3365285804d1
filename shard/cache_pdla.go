package shard

const (
	// probeDepth is how far into each queue the search for an item without a lease goes.
	probeDepth = 4
	// The lowest queue keeps this fraction of the items, so that a new one has time to be read.
	probationDivisor = 10
	// An item is idle once there have been this many regrets for each item since its last use.
	idleRegrets = 2
)

// pdla is C-Hint's popularity-differentiated lease assignment: one LRU queue for each rank.
//
// Leases run in seconds, which by themselves would make a quiet cache forget all popularity. So an item is
// demoted only if it is idle by a second clock too, which counts regrets: returns of evicted keys. A scan
// does not move that clock, and a new working set moves it fast.
type pdla struct {
	*queues
	leases  *leases
	ghosts  ghosts
	regrets uint32
}

func newPDLA(q *queues, l *leases) *pdla {
	q.lists = make([]list, queueOfRank(ranks))
	return &pdla{queues: q, leases: l}
}

func queueOfRank(rank int) int { return noQueue + 1 + rank }

func (p *pdla) admit(id entryID, hash uint64, cost uint32) {
	if reads, ok := p.ghosts.take(hash); ok {
		e := p.at(id)
		e.usage = e.usage.withReads(reads + 1)
		p.regrets++
		p.demote()
	}
	p.use(id, cost)
}

func (p *pdla) use(id entryID, _ uint32) {
	e := p.at(id)
	e.stamp = p.regrets
	p.moveToBack(id, queueOfRank(e.usage.rank()))
}

func (p *pdla) idle(id entryID) bool { return int(p.regrets-p.at(id).stamp) > idleRegrets*p.count }

func (p *pdla) leased(id entryID) bool { return p.at(id).usage.left(p.leases.second) > 0 }

// demote moves the front of each queue one down, if it is idle and its lease has ended.
func (p *pdla) demote() {
	for rank := 1; rank < ranks; rank++ {
		if id := p.lists[queueOfRank(rank)].first; id != 0 && p.idle(id) && !p.leased(id) {
			e := p.at(id)
			e.usage = usage(0).withReads((min(e.usage.reads(), maxReads-1) - 1) / 2)
			p.use(id, 0)
		}
	}
}

// victim probes the front of each queue for an item without a lease, which above the lowest queue must be
// idle too. If it finds none, a leased one has to go: a cache takes every write.
func (p *pdla) victim() entryID {
	lowest := 0
	newest := p.lists[queueOfRank(0)]
	if newest.length*probationDivisor <= p.count {
		lowest = 1
	}
	var first entryID
	for rank := lowest; rank < ranks; rank++ {
		id := p.lists[queueOfRank(rank)].first
		if first == 0 {
			first = id
			lowest = rank
		}
		for depth := 0; id != 0 && depth < probeDepth; depth, id = depth+1, p.at(id).next {
			if !p.leased(id) && (rank == lowest || p.idle(id)) {
				return id
			}
		}
	}
	if first == 0 {
		return newest.first
	}
	return first
}

func (p *pdla) evicted(id entryID, hash uint64) {
	p.ghosts.fit(p.count)
	p.ghosts.put(hash, p.at(id).usage.reads())
}

func (p *pdla) readTooLate(hash uint64, reads int) {
	if earlier, ok := p.ghosts.take(hash); ok {
		p.ghosts.put(hash, earlier+reads)
	}
}

func (p *pdla) removed() { p.ghosts.maybeDrop(p.count) }

func (p *pdla) resident() int64 { return p.ghosts.resident() }
