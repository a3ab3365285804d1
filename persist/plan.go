package persist

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sort"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

// The folder is measured in multiples of the keys and values that it holds. Each multiple has its slack in limits.
const (
	// idleMultiple makes checkpoints due when there are no writes.
	idleMultiple = 2
	// busyMultiple makes them due while writes go on. It is higher, since a checkpoint costs the same however much
	// garbage it frees.
	busyMultiple = 2.5
	// overdueMultiple throttles the writers.
	overdueMultiple = 3
)

// maxSmallSegments bounds the files that hold next to nothing.
const maxSmallSegments = 1024

// task is a checkpoint to be made.
type task struct {
	id         cluster.ShardID
	generation uint64
	// position is the last version that the checkpoint includes.
	position record.Position
	// segment is the last segment that it absorbs. The copy has no record after position up to there.
	segment uint64
	// snapshot is set if the absorbed segments have runs of a snapshot.
	snapshot bool
	// growth estimates the room that the checkpoint takes until the absorbed segments are removed.
	growth int64

	// firstNumber is set when the task begins. The pieces with lower numbers are those of earlier checkpoints.
	firstNumber uint64
}

// explain names the shard in the error of its task. A copy that has been replaced needs no checkpoint any more.
func (t task) explain(err error) error {
	if err == nil || errors.Is(err, errReplaced) {
		return nil
	}
	return fmt.Errorf("shard %v: %w", t.id, err)
}

// plan returns the checkpoints to make now.
func (u *usage) plan() []task {
	// Other nodes may share the disk, and come to the same plan at the same time. Together they should not fill it.
	fairShare := max(u.spare()/3, u.limits.scarceRoom())
	room := min(u.usable-2*u.workingRoom(), fairShare)
	if !u.due() {
		return u.tasksForSnapshots(room)
	}
	tasks := u.tasksWithin(room)
	if len(tasks) > 0 {
		return tasks
	}
	// Nothing fits into the fair share, so take all the room that there is.
	return u.tasksWithin(u.usable - u.workingRoom())
}

// due reports whether checkpoints are worth their cost. A log without garbage needs none while there is room.
func (u *usage) due() bool {
	if u.outgrowsData() || u.hasManySmallSegments() {
		return true
	}
	if u.exhausted {
		return u.garbageBytes() > u.limits.smallJournalBytes
	}
	return u.garbageCrowdsDisk() || u.liveLogCrowdsDisk()
}

// outgrowsData reports whether the folder is too large for the data that it holds.
func (u *usage) outgrowsData() bool {
	if u.storedBytes > u.allowance(busyMultiple)+u.limits.busySlack {
		return true
	}
	return u.idle && u.storedBytes > u.allowance(idleMultiple)+u.limits.idleSlack
}

// hasManySmallSegments is needed because each restart, and each verification on disk, closes a segment early.
func (u *usage) hasManySmallSegments() bool {
	return int64(len(u.closed)) > maxSmallSegments+u.storedBytes/u.limits.smallJournalBytes
}

// garbageCrowdsDisk keeps garbage from being what fills a disk, unless there is too little of it to be worth a rewrite.
func (u *usage) garbageCrowdsDisk() bool {
	garbage := u.garbageBytes()
	worthwhile := max(u.storedBytes/32, u.limits.smallJournalBytes)
	return garbage > worthwhile && garbage > u.spare()/4
}

// liveLogCrowdsDisk is about live data that only the log has. That data needs room to move into a checkpoint, so it
// moves while there still is some.
func (u *usage) liveLogCrowdsDisk() bool {
	growth := totalGrowth(u.tasks(u.lastClosed()))
	return u.spare() > 0 && growth > max(u.spare()/4, u.limits.scarceRoom())
}

// garbageBytes estimates what checkpoints of all copies would free.
func (u *usage) garbageBytes() int64 {
	_, expected := u.totals()
	return u.storedBytes - expected
}

// allowance returns a multiple of the folder's data. With tiny items even a fresh checkpoint is larger than that, and
// checkpoints would never end. So the allowance is at least a smaller multiple of a fresh checkpoint, from 1.2 up.
func (u *usage) allowance(multiple float64) int64 {
	data, expected := u.totals()
	checkpointMultiple := (1 + multiple) / 2.5
	return int64(max(multiple*float64(data), checkpointMultiple*float64(expected)))
}

// headroom returns by how much the log may grow before writers must be slowed for a checkpoint.
func (u *usage) headroom() int64 {
	return u.allowance(overdueMultiple) + u.limits.overdueSlack - u.storedBytes
}

// pieceBytes returns the size of new pieces, which is smaller on a disk that has little room.
func (u *usage) pieceBytes() int {
	if u.free < u.limits.scarceRoom() {
		return u.limits.pieceBytes / 4
	}
	return u.limits.pieceBytes
}

// workingRoom is what a checkpoint takes beyond its growth: a new piece is written while an old one is still there.
func (u *usage) workingRoom() int64 { return int64(u.limits.pieceBytes + u.pieceBytes()) }

// tasksWithin absorbs as much of the log as there is room for. The next plan goes on with the room that this frees.
func (u *usage) tasksWithin(room int64) []task {
	tooLarge := func(i int) bool { return totalGrowth(u.tasks(u.closed[i])) > room }
	fitting := sort.Search(len(u.closed), tooLarge)
	if fitting == 0 {
		return u.tasks(0)
	}
	return u.tasks(u.closed[fitting-1])
}

// tasksForSnapshots returns the checkpoint of a copy that has come by a large snapshot, if there is one. A snapshot
// cannot be absorbed in parts, so it must not be left until room is short.
func (u *usage) tasksForSnapshots(room int64) []task {
	for i := range u.copies {
		t := u.copies[i].task(u.lastClosed())
		if t.snapshot && t.growth > u.limits.journalBytes && t.growth <= room {
			return []task{t}
		}
	}
	return nil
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

// wouldShrink reports whether a new checkpoint would be enough smaller than the copy's present one to be worth making.
func (c *copyUsage) wouldShrink(byAnyAmount bool) bool {
	const diskBlockBytes = 4 << 10
	if c.checkpoint.UpTo > c.state.AbsorbedPosition {
		return true // The last checkpoint was never finished, so the log has some of its items too.
	}
	worthwhile := int64(diskBlockBytes)
	if !byAnyAmount {
		worthwhile = max(worthwhile, c.checkpoint.FileBytes/64)
	}
	return c.checkpoint.FileBytes-c.expectedBytes() > worthwhile
}

// task returns the checkpoint that absorbs the copy's log up to a segment.
func (c *copyUsage) task(lastSegment uint64) task {
	t := task{id: c.id, generation: c.state.Generation, segment: c.state.Absorbed, position: c.state.AbsorbedPosition}
	var absorbedBytes int64
	for _, s := range c.log {
		if s.number <= lastSegment {
			t.segment = s.number
			t.position = max(t.position, s.position)
			t.snapshot = t.snapshot || s.snapshot
			absorbedBytes += s.bytes
		}
	}
	t.growth = c.expectedBytes() - c.checkpoint.FileBytes
	if t.snapshot {
		// A snapshot is not in the order of its versions, so no position divides it. The checkpoint takes all of it.
		t.position = c.state.Position
	} else {
		t.growth = min(t.growth, absorbedBytes)
	}
	return t
}

// totalGrowth counts on none of the room that tasks free.
func totalGrowth(tasks []task) (bytes int64) {
	for _, t := range tasks {
		bytes += max(t.growth, 0)
	}
	return bytes
}
