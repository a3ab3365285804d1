package persist

import (
	"cmp"
	"maps"
	"slices"
	"sort"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

// itemOverhead is a guess at what an item takes in a checkpoint beside its key and value, until one has been written.
const itemOverhead = 10

// maxSmallSegments bounds the files that hold next to nothing.
const maxSmallSegments = 1024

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
	exhausted   bool  // the ballast is running out
}

// copyUsage describes a copy that can be checkpointed.
type copyUsage struct {
	id         cluster.ShardID
	state      copyState
	live       Size
	checkpoint piece          // the sum of its pieces, with the highest UpTo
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
	snapshot   bool  // that log includes one
	growth     int64 // an estimate of the room that it takes until that log is removed
}

// usage leaves the state of the disk to be filled in.
func (c *contents) usage() usage {
	c.mu.Lock()
	defer c.mu.Unlock()
	u := usage{limits: &c.folder.limits, idle: time.Since(c.lastRun) >= c.folder.limits.idleTime}
	checkpoints := map[uint64]piece{}
	for _, p := range c.pieces {
		sum := checkpoints[p.Generation]
		sum.FileBytes += p.FileBytes
		sum.UpTo = max(sum.UpTo, p.UpTo)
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

// allowance returns a multiple of the folder's data. Of tiny items even a fresh checkpoint is such a multiple, so a
// smaller multiple of that counts too.
func (u *usage) allowance(multiple float64) int64 {
	data, expected := u.totals()
	return int64(max(multiple*float64(data), (1+multiple)/2.5*float64(expected)))
}

func (u *usage) over(multiple float64, slack int64) bool {
	return u.storedBytes > u.allowance(multiple)+slack
}

// headroom returns by how much the log may grow before writers must be slowed for a checkpoint.
func (u *usage) headroom() int64 { return u.allowance(3) + u.limits.overdueSlack - u.storedBytes }

// due reports whether checkpoints are worth their cost. A log without garbage needs none.
func (u *usage) due() bool {
	// While writes go on, more garbage is let pile up, since a checkpoint costs the same however much it frees.
	if u.over(2.5, u.limits.busySlack) || (u.idle && u.over(2, u.limits.idleSlack)) {
		return true
	}
	// Each restart, and each verification on disk, closes a segment early.
	if int64(len(u.closed)) > maxSmallSegments+u.storedBytes/u.limits.smallJournalBytes {
		return true
	}
	_, expected := u.totals()
	garbage := u.storedBytes - expected
	if u.exhausted {
		return garbage > u.limits.smallJournalBytes
	}
	// Garbage must not be what fills a disk.
	spare := u.free - u.limits.reserve
	if garbage > max(u.storedBytes/32, u.limits.smallJournalBytes) && garbage > spare/4 {
		return true
	}
	// Live data that only the log has needs room to move into a checkpoint, so it moves while there is some.
	growth := totalGrowth(u.tasks(u.lastClosed()))
	return spare > 0 && growth > max(spare/4, u.limits.reserve/4)
}

func (u *usage) lastClosed() uint64 {
	if len(u.closed) == 0 {
		return 0
	}
	return u.closed[len(u.closed)-1]
}

// plan returns the checkpoints to make now.
func (u *usage) plan() []task {
	// Other nodes may share the disk, and come to the same plan at the same time. Together they should not fill it.
	room := u.usable - 2*u.workingRoom()
	fairShare := max((u.free-u.limits.reserve)/3, u.limits.reserve/4)
	if !u.due() {
		return u.tasksForSnapshots(min(room, fairShare))
	}
	tasks := u.tasksWithin(min(room, fairShare))
	if len(tasks) == 0 {
		return u.tasksWithin(u.usable - u.workingRoom())
	}
	return tasks
}

// workingRoom is what a checkpoint takes beyond its growth: a new piece is written while an old one is still there.
func (u *usage) workingRoom() int64 { return int64(u.limits.pieceBytes + u.pieceBytes()) }

// tasksWithin absorbs as much of the log as there is room for. The next plan goes on with the room that this frees.
func (u *usage) tasksWithin(room int64) []task {
	fitting := sort.Search(len(u.closed), func(i int) bool { return totalGrowth(u.tasks(u.closed[i])) > room })
	if fitting == 0 {
		return u.tasks(0)
	}
	return u.tasks(u.closed[fitting-1])
}

// tasksForSnapshots returns the checkpoint of a copy that has come by a large snapshot, if there is one. That cannot
// be absorbed in parts, so it must not be left until room is short.
func (u *usage) tasksForSnapshots(room int64) []task {
	for i := range u.copies {
		t := u.copies[i].task(u.lastClosed())
		if t.snapshot && t.growth > u.limits.journalBytes && t.growth <= room {
			return []task{t}
		}
	}
	return nil
}

// pieceBytes is small on a disk that has little room.
func (u *usage) pieceBytes() int {
	if u.free < u.limits.reserve/4 {
		return u.limits.pieceBytes / 4
	}
	return u.limits.pieceBytes
}

// tasks returns the checkpoints that free the log up to a segment, and those that would come out smaller.
func (u *usage) tasks(lastSegment uint64) []task {
	var tasks []task
	for i := range u.copies {
		c := &u.copies[i]
		t := c.task(lastSegment)
		if t.segment > c.state.Absorbed || c.wouldShrink(u.exhausted) {
			tasks = append(tasks, t)
		}
	}
	// Those that free room go first.
	slices.SortStableFunc(tasks, func(a, b task) int { return cmp.Compare(a.growth, b.growth) })
	return tasks
}

func (c *copyUsage) wouldShrink(byAnyAmount bool) bool {
	if c.checkpoint.UpTo > c.state.AbsorbedPosition {
		return true // it was never finished, so the log has some of its items too
	}
	worthwhile := int64(4 << 10)
	if !byAnyAmount {
		worthwhile = max(worthwhile, c.checkpoint.FileBytes/64)
	}
	return c.checkpoint.FileBytes-c.expectedBytes() > worthwhile
}

func (c *copyUsage) task(lastSegment uint64) task {
	t := task{id: c.id, generation: c.state.Generation, segment: c.state.Absorbed, position: c.state.AbsorbedPosition}
	var absorbedBytes int64
	for _, s := range c.log {
		if s.number <= lastSegment {
			t.segment = s.number
			t.position = max(t.position, s.position)
			absorbedBytes += s.bytes
			t.snapshot = t.snapshot || s.snapshot
		}
	}
	t.growth = c.expectedBytes() - c.checkpoint.FileBytes
	if t.snapshot {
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
