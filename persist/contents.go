package persist

import (
	"context"
	"errors"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

// errReplaced means that a copy was dropped or wiped while something else was being done with it.
var errReplaced = errors.New("the stored copy has been dropped or replaced")

// contents is what the folder holds now. Only the writer changes the catalog and the list of segments, so it reads
// those without the lock. The lock is never held while waiting for the disk.
type contents struct {
	folder *folder

	mu sync.Mutex
	catalog
	segments   []*segment // in order; once the writer has begun, the last is the current journal's
	nextNumber uint64
	live       map[cluster.ShardID]Size // as memory last told them; the map never changes
	lastRun    time.Time                // when one was last committed
	committed  chan struct{}            // closed at the next commit; nil while nobody waits for that

	// doomed removes the files that the catalog has let go of. While uncertain is set, a commit has failed and may
	// yet be found on disk, so every file that it names must stay.
	doomed    []func() error
	uncertain bool
}

func (c *contents) takeNumber() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.nextNumber++
	return c.nextNumber - 1
}

func (c *contents) liveSizes() map[cluster.ShardID]Size {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.live
}

func (c *contents) setLiveSizes(live map[cluster.ShardID]Size) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.live = live
}

// current needs mu, except on the writer.
func (c *contents) current() *segment { return c.segments[len(c.segments)-1] }

// closed returns the segments before the current one. It needs mu.
func (c *contents) closed() []*segment { return c.segments[:len(c.segments)-1] }

// record takes in a change that the current journal has committed, up to a mark.
func (c *contents) record(committed change, mark uint32) {
	c.mu.Lock()
	defer c.mu.Unlock()
	current := c.current()
	current.mark = mark
	for _, r := range committed.runs {
		current.count(r)
	}
	if len(committed.runs) > 0 {
		c.lastRun = time.Now()
	}
	for _, e := range committed.catalog {
		if e.value == nil {
			c.letGo(e.key)
		}
		_ = c.apply(e) // which is of our own making
	}
	if c.committed != nil {
		close(c.committed)
		c.committed = nil
	}
}

// letGo dooms the file of a catalog key that has been deleted, if it has one. It needs mu.
func (c *contents) letGo(key []byte) {
	switch key[0] {
	case prefixPiece:
		c.doomed = append(c.doomed, c.pieceRemover(be.Uint64(key[1:])))
	case prefixSegment:
		i := slices.IndexFunc(c.segments, func(s *segment) bool { return s.number == be.Uint64(key[1:]) })
		c.doomed = append(c.doomed, c.segments[i].remove)
		c.segments = slices.Delete(c.segments, i, i+1)
	}
}

func (c *contents) pieceRemover(number uint64) func() error {
	return func() error {
		return c.folder.step("remove a table", func() error {
			return os.RemoveAll(c.folder.tablePath(checkpointDir, number))
		})
	}
}

func (c *contents) doom(remove func() error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.doomed = append(c.doomed, remove)
}

func (c *contents) takeDoomed() []func() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.uncertain {
		return nil
	}
	doomed := c.doomed
	c.doomed = nil
	return doomed
}

func (c *contents) setUncertain() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.uncertain = true
}

// switchTo closes the current segment, and makes a journal that has the whole catalog the next.
func (c *contents) switchTo(j *journal) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.segments {
		c.marks[s.number] = s.mark
	}
	next := newSegment(c.folder, j.number, j)
	next.mark = j.mark
	c.segments = append(c.segments, next)
	c.uncertain = false
}

// needed reports whether any copy's log is in a segment. It needs mu.
func needed(s *segment, states map[uint64]copyState) bool {
	for generation := range s.shares {
		state, live := states[generation]
		if live && s.neededBy(state) {
			return true
		}
	}
	return false
}

// garbage returns the entries that delete what no copy needs from the catalog.
func (c *contents) garbage() []entry {
	c.mu.Lock()
	defer c.mu.Unlock()
	var entries []entry
	states := c.byGeneration()
	for number, p := range c.pieces {
		if _, live := states[p.Generation]; !live {
			entries = append(entries, entry{key: numberKey(prefixPiece, number)})
		}
	}
	for _, s := range c.closed() {
		if !needed(s, states) {
			entries = append(entries, entry{key: numberKey(prefixSegment, s.number)})
		}
	}
	return entries
}

// awaitPosition waits until a generation of a copy is stored up to a position.
func (c *contents) awaitPosition(ctx context.Context, id cluster.ShardID, generation uint64, at record.Position) error {
	for {
		c.mu.Lock()
		state, stored := c.copies[id]
		if c.committed == nil {
			c.committed = make(chan struct{})
		}
		committed := c.committed
		c.mu.Unlock()

		if !stored || state.Generation != generation {
			return errReplaced
		}
		if state.Usable && state.Position >= at {
			return nil
		}
		select {
		case <-committed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *contents) state(id cluster.ShardID) copyState {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.copies[id]
}
