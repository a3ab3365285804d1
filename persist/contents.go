package persist

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// errReplaced means that a copy was dropped or wiped while something else was being done with it.
var errReplaced = errors.New("the stored copy has been dropped or replaced")

// contents is what the folder durably holds: a commit shows here only after its sync.
type contents struct {
	directory directory
	numbers   fileNumbers
	obsolete  obsoleteFiles

	// mu guards the rest, and is never held while waiting for the disk. Only the writer changes the catalog and the
	// list of segments, so the writer reads those two without it.
	mu sync.Mutex
	catalog
	// segments is the log, the oldest first. Once the writer has begun, the last is the current segment.
	segments []*segment
	// live has the sizes that the checkpointer last got from memory. The map is replaced, and never changed.
	live map[cluster.ShardID]Size
	// lastRun is when records were last committed.
	lastRun time.Time
	// committed is closed at the next commit. It is nil while nobody waits for that.
	committed chan struct{}
}

func newContents(d directory) *contents { return &contents{directory: d, catalog: newCatalog()} }

// fileNumbers hands out the numbers of segments and pieces, from 1 on. A later file has a higher number.
type fileNumbers struct{ last atomic.Uint64 }

func (n *fileNumbers) take() uint64 { return n.last.Add(1) }

// skipPast makes all later numbers higher than one that a start has found. It must not run beside take.
func (n *fileNumbers) skipPast(number uint64) {
	if number > n.last.Load() {
		n.last.Store(number)
	}
}

// current returns the segment that takes commits. It needs mu, except on the writer.
func (c *contents) current() *segment { return c.segments[len(c.segments)-1] }

// closed returns the segments before the current one. It needs mu.
func (c *contents) closed() []*segment { return c.segments[:len(c.segments)-1] }

// applyCommit takes in a change that the current journal has committed.
func (c *contents) applyCommit(committed change, j *journal) {
	invariant.Check(!j.unsynced, "a commit becomes visible only after it is synced")
	c.mu.Lock()
	defer c.mu.Unlock()
	if invariant.Enabled {
		defer c.checkPositions(committed, c.byGeneration())
	}

	current := c.current()
	current.mark = j.mark
	for _, r := range committed.runs {
		current.count(r)
	}
	if len(committed.runs) > 0 {
		c.lastRun = time.Now()
	}
	for _, e := range committed.catalog {
		_ = c.apply(e) // We have made the entry, so it is well-formed.
		if e.deletes() {
			c.retireFileOf(e.key)
		}
	}
	if c.committed != nil {
		close(c.committed)
		c.committed = nil
	}
}

// checkPositions asserts invariant 1 after a commit, given the states before it. It needs mu.
func (c *contents) checkPositions(committed change, before map[uint64]copyState) {
	after := c.byGeneration()
	for generation, state := range after {
		old := before[generation]
		invariant.Check(!old.Usable || state.Position >= old.Position, "a usable copy's position never goes back")
	}
	for _, r := range committed.runs {
		// A copy that is in a snapshot has no position yet, and a later batch of the commit may have wiped the copy.
		state, live := after[r.generation]
		if live && before[r.generation].Usable {
			invariant.Check(state.Position >= r.position(), "a run and its copy's position commit together")
		}
	}
}

// retireFileOf lists the file of a deleted catalog key as obsolete, if the key has one. It needs mu.
func (c *contents) retireFileOf(key []byte) {
	switch key[0] {
	case prefixPiece:
		c.retirePiece(numberOfKey(key))
	case prefixSegment:
		c.retireSegment(numberOfKey(key))
	}
}

// retirePiece lists as obsolete a piece that has left the catalog, or has failed to enter it.
func (c *contents) retirePiece(number uint64) {
	c.obsolete.add(func() error {
		if invariant.Enabled {
			invariant.Check(!c.hasPiece(number), "a piece is removed only when the catalog does not name it")
		}
		return c.directory.removeTable(checkpointDir, number)
	})
}

func (c *contents) hasPiece(number uint64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, named := c.pieces[number]
	return named
}

// retireSegment lists as obsolete a segment that has left the catalog. It needs mu.
func (c *contents) retireSegment(number uint64) {
	i := slices.IndexFunc(c.segments, func(s *segment) bool { return s.number == number })
	retired := c.segments[i]
	if invariant.Enabled {
		invariant.Check(retired != c.current(), "the current segment stays in the catalog")
		invariant.Check(!retired.neededByAny(c.byGeneration()), "a segment stays in the catalog while a copy needs it")
	}
	c.segments = slices.Delete(c.segments, i, i+1)
	c.obsolete.add(retired.remove)
}

// entriesForNextJournal returns the catalog as it will be once the current segment is closed. It runs on the writer.
func (c *contents) entriesForNextJournal() []entry {
	entries := c.entries()
	if len(c.segments) == 0 {
		return entries // The folder is new.
	}
	closing := c.current()
	return append(entries, segmentEntry(closing.number, closing.mark))
}

// switchTo closes the current segment, and starts the next with a journal that has the whole catalog.
func (c *contents) switchTo(j *journal) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.segments {
		invariant.Check(s.number < j.number, "segments are numbered in the order of the log")
		c.marks[s.number] = s.mark
	}
	c.segments = append(c.segments, newSegment(c.directory, j.number, j.mark, j))
}

// garbage returns the deletions that take what no copy needs out of the catalog.
func (c *contents) garbage() []entry {
	c.mu.Lock()
	defer c.mu.Unlock()
	var entries []entry
	states := c.byGeneration()
	for number, p := range c.pieces {
		if _, live := states[p.Generation]; !live {
			entries = append(entries, deletion(pieceKey(number)))
		}
	}
	for _, s := range c.closed() {
		if !s.neededByAny(states) {
			entries = append(entries, deletion(segmentKey(s.number)))
		}
	}
	return entries
}

// unsealed counts the closed segments that are still journals.
func (c *contents) unsealed() (count int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.closed() {
		if !s.sealed {
			count++
		}
	}
	return count
}

// oldestUnsealed returns the oldest closed segment that is still a journal, or nil. It also returns the generations
// that need their runs in that segment.
func (c *contents) oldestUnsealed() (*segment, map[uint64]bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.closed() {
		if s.sealed {
			continue
		}
		needed := map[uint64]bool{}
		for _, state := range c.copies {
			needed[state.Generation] = s.neededBy(state)
		}
		return s, needed
	}
	return nil, nil
}

// markSealed notes that a segment's table is durable.
func (c *contents) markSealed(s *segment, tableBytes int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	s.sealed = true
	s.bytes = tableBytes
}

// state returns the zero state for a copy that is not stored.
func (c *contents) state(id cluster.ShardID) copyState {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.copies[id]
}

// awaitPosition waits until a generation of a copy is stored up to a position.
func (c *contents) awaitPosition(ctx context.Context, id cluster.ShardID, generation uint64, at record.Position) error {
	for {
		state, stored, nextCommit := c.watchState(id)
		if !stored || state.Generation != generation {
			return errReplaced
		}
		if state.Usable && state.Position >= at {
			return nil
		}
		select {
		case <-nextCommit:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// watchState returns the state of a copy, and a channel that is closed when that state may have changed.
func (c *contents) watchState(id cluster.ShardID) (state copyState, stored bool, nextCommit <-chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.committed == nil {
		c.committed = make(chan struct{})
	}
	state, stored = c.copies[id]
	return state, stored, c.committed
}

func (c *contents) liveSize(id cluster.ShardID) (size Size, inMemory bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	size, inMemory = c.live[id]
	return size, inMemory
}

func (c *contents) setLiveSizes(live map[cluster.ShardID]Size) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.live = live
}
