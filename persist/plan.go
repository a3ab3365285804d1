package persist

import (
	"cmp"
	"maps"
	"slices"
	"sort"
	"time"

	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/record"
)

// itemOverhead is a guess at what an item takes in a checkpoint beside its key and value, until one has been written.
const itemOverhead = 10

// usage is what the folder and its disk hold at one moment. Deciding on checkpoints is a function of this alone.
type usage struct {
	limits *limits
	copies []copyUsage
	closed []uint64 // the numbers of the closed segments
	// storedBytes leaves out the segments that are needed by a copy which cannot be checkpointed now.
	storedBytes int64
	idle        bool
	free        int64
	usable      int64 // by a checkpoint, with the ballast
}

// copyUsage describes a copy that can be checkpointed.
type copyUsage struct {
	id         cluster.ShardID
	state      copyState
	live       Size
	checkpoint piece          // the sum of its pieces
	log        []segmentShare // in the closed segments that it needs
}

type segmentShare struct {
	number uint64
	share
}

// task is a checkpoint to be made: of a copy's items up to a position, which absorbs its log up to a segment.
type task struct {
	id         cluster.ShardID
	generation uint64
	segment    uint64
	position   record.Position
	growth     int64 // an estimate of the room that it takes until that log is removed
}

// usage leaves the free space to be filled in.
func (c *contents) usage() usage {
	c.mu.Lock()
	defer c.mu.Unlock()
	u := usage{limits: &c.folder.limits, idle: time.Since(c.lastRun) >= c.folder.limits.idleTime}
	checkpoints := map[uint64]piece{}
	for _, p := range c.pieces {
		sum := checkpoints[p.Generation]
		sum.FileBytes += p.FileBytes
		sum.Items += p.Items
		sum.DataBytes += p.DataBytes
		checkpoints[p.Generation] = sum
	}

	pinned := map[uint64]bool{}
	for _, id := range slices.SortedFunc(maps.Keys(c.copies), cluster.ShardID.Compare) {
		state := c.copies[id]
		size, inMemory := c.live[id]
		described := copyUsage{id: id, state: state, live: size, checkpoint: checkpoints[state.Generation]}
		for _, s := range c.closed() {
			if s.neededBy(state) {
				described.log = append(described.log, segmentShare{s.number, s.shares[state.Generation]})
			}
		}
		if inMemory && state.Usable {
			u.copies = append(u.copies, described)
			u.storedBytes += described.checkpoint.FileBytes
			continue
		}
		for _, s := range described.log {
			pinned[s.number] = true
		}
	}
	for _, s := range c.closed() {
		u.closed = append(u.closed, s.number)
	}
	for _, s := range c.segments {
		if !pinned[s.number] {
			u.storedBytes += s.bytes
		}
	}
	return u
}

// expectedBytes estimates the size of a new checkpoint. Right after one it is exact, so none follows for nothing.
func (c *copyUsage) expectedBytes() int64 {
	overhead := c.checkpoint.FileBytes - c.checkpoint.DataBytes
	if added := c.live.Items - c.checkpoint.Items; added >= 0 {
		return c.live.DataBytes + overhead + added*itemOverhead
	}
	return c.live.DataBytes + int64(float64(overhead)*float64(c.live.Items)/float64(c.checkpoint.Items))
}

func (u *usage) totals() (dataBytes, expectedBytes int64) {
	for i := range u.copies {
		dataBytes += u.copies[i].live.DataBytes
		expectedBytes += u.copies[i].expectedBytes()
	}
	return dataBytes, expectedBytes
}

// over reports whether the folder holds more than a multiple of its data, and a slack. Of tiny items even a fresh
// checkpoint is such a multiple, so half as much of that counts too.
func (u *usage) over(multiple float64, slack int64) bool {
	data, expected := u.totals()
	allowed := max(multiple*float64(data), (1+multiple)/2.5*float64(expected))
	return u.storedBytes > int64(allowed)+slack
}

// overdue reports whether writers must be slowed for the checkpoint.
func (u *usage) overdue() bool { return u.over(3, u.limits.overdueSlack) }

// due reports whether checkpoints are worth their cost. A log without garbage needs none.
func (u *usage) due() bool {
	// While writes go on, more garbage is let pile up, since a checkpoint costs the same however much it frees.
	if u.over(2.5, u.limits.busySlack) || (u.idle && u.over(2, u.limits.idleSlack)) {
		return true
	}
	// Garbage must not be what fills a disk.
	_, expected := u.totals()
	garbage := u.storedBytes - expected
	if garbage > max(u.storedBytes/32, u.limits.smallJournalBytes) && garbage > (u.free-u.limits.reserve)/2 {
		return true
	}
	// Live data that only the log has needs room to move into a checkpoint, so it moves while there is some.
	growth := totalGrowth(u.tasks(u.lastClosed()))
	return growth > max(u.free/2, 2*u.limits.journalBytes) && growth < u.free-u.limits.reserve/4
}

func (u *usage) lastClosed() uint64 {
	if len(u.closed) == 0 {
		return 0
	}
	return u.closed[len(u.closed)-1]
}

// plan returns the checkpoints to make now. They absorb as much of the log as there is room for, and the next plan
// goes on with the room that this frees.
func (u *usage) plan() []task {
	if !u.due() {
		return nil
	}
	// A new piece is written while the old one, and a part of the one before, are still there.
	room := u.usable - int64(u.limits.pieceBytes+u.pieceBytes())
	segments := append([]uint64{0}, u.closed...)
	fitting := sort.Search(len(segments), func(i int) bool { return totalGrowth(u.tasks(segments[i])) > room })
	if fitting == 0 {
		return nil
	}
	return u.tasks(segments[fitting-1])
}

// pieceBytes is small on a disk that has little room.
func (u *usage) pieceBytes() int {
	if u.free < u.limits.reserve/4 {
		return u.limits.pieceBytes / 4
	}
	return u.limits.pieceBytes
}

// tasks returns the checkpoints that free the log up to a segment, and those that deletes have made smaller.
func (u *usage) tasks(lastSegment uint64) []task {
	var tasks []task
	for i := range u.copies {
		c := &u.copies[i]
		t := c.task(lastSegment)
		shrinks := c.checkpoint.FileBytes-c.expectedBytes() > max(c.checkpoint.FileBytes/64, 4<<10)
		if shrinks || t.segment > c.state.Absorbed {
			tasks = append(tasks, t)
		}
	}
	// Those that free room go first.
	slices.SortStableFunc(tasks, func(a, b task) int { return cmp.Compare(a.growth, b.growth) })
	return tasks
}

func (c *copyUsage) task(lastSegment uint64) task {
	t := task{id: c.id, generation: c.state.Generation, segment: c.state.Absorbed, position: c.state.AbsorbedPosition}
	var absorbedBytes int64
	var snapshot bool
	for _, s := range c.log {
		if s.number <= lastSegment {
			t.segment = s.number
			t.position = max(t.position, s.position)
			absorbedBytes += s.bytes
			snapshot = snapshot || s.snapshot
		}
	}
	t.growth = c.expectedBytes() - c.checkpoint.FileBytes
	if snapshot {
		// A snapshot is not in the order of its versions, so no position divides it.
		t.position = c.state.Position
	} else {
		t.growth = min(t.growth, absorbedBytes)
	}
	return t
}

func totalGrowth(tasks []task) (bytes int64) {
	for _, t := range tasks {
		bytes += max(t.growth, 0)
	}
	return bytes
}
