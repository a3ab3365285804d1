package worker

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/hostwatch"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// A fill is the receiving of a snapshot. A primary refuses writes for the sake of a copy that is in sync, but sends a
// snapshot whatever its size. So the node that is being filled has to keep its own reserve:
//
//  1. Once memory is critical, fills pause. That lets the disk take what is queued on the heap, which may be all that
//     was in the way.
//  2. If memory stays critical, they are abandoned one at a time, the smallest first, so that the others may fit.
//  3. What an abandoned fill has brought is freed at once. It is of no use, since the next attempt starts afresh, and
//     it would keep the node's other copies from growing.

// fill is what the node's memory means to a copy that gets a snapshot. It belongs to the copy's worker.
type fill struct {
	// critical says that the node's memory was critical at the last adjustment of limits.
	critical bool
	// pausedAt is 0 unless the fill has been paused.
	pausedAt clock.Instant
	// abandoned says that the fill is to fail as soon as it needs more memory.
	abandoned bool
	// unfit says that a fill has failed for lack of memory, and none has succeeded since.
	unfit bool
}

// filling reports whether the copy holds part of a snapshot. Any other items come with a position in the log.
func (c *HostedCopy) filling() bool { return c.End() == 0 && c.Store.Usage().Items > 0 }

// fillPaused reports whether the copy must leave its snapshot in the ring for now.
func (c *HostedCopy) fillPaused() bool { return c.fill.critical && !c.fill.abandoned && c.filling() }

// limitFills pauses and abandons the fills of one worker's copies. A pause lasts one silence, which is well within
// what a primary waits for a peer that makes no progress.
func limitFills(now clock.Instant, copies []*HostedCopy, critical bool) {
	var smallest *HostedCopy // of those whose pause is over
	for _, c := range copies {
		c.fill.critical = critical
		if !critical || !c.filling() {
			c.fill.pausedAt = 0
			c.fill.abandoned = false
			continue
		}
		if c.fill.pausedAt == 0 {
			c.fill.pausedAt = now
		}
		if !c.Keyspace().Persistent() {
			c.fill.abandoned = true // it has no queue for the disk that a pause would empty
		}
		if c.fill.abandoned || now.Sub(c.fill.pausedAt) < c.Silence {
			continue
		}
		if smallest == nil || c.Store.Usage().ResidentBytes < smallest.Store.Usage().ResidentBytes {
			smallest = c
		}
	}
	if smallest != nil {
		smallest.fill.abandoned = true
	}
}

// followFill takes the copy's error after a step. It frees what a fill has brought if that has failed for lack of
// memory, and keeps the node's status up to date.
func (c *HostedCopy) followFill(err error) {
	if c.End() != 0 {
		c.noteFit()
		return
	}
	if !errors.Is(err, errHeld) {
		return
	}
	// Replication takes no more of a snapshot after an error, and clears the error when the next one begins.
	if c.filling() {
		c.Store.Reset()
	}
	c.noteUnfit()
}

func (c *HostedCopy) noteFit() {
	if !c.fill.unfit {
		return
	}
	c.fill.unfit = false
	c.worker.unfit.remove(c.id)
	c.worker.Log.Info("a copy that did not fit has been filled", zap.Stringer("shard", c.id))
}

func (c *HostedCopy) noteUnfit() {
	if c.fill.unfit {
		return
	}
	c.fill.unfit = true
	name := fmt.Sprintf("shard %d of %s", c.id.Index, c.Keyspace().Name)
	c.worker.unfit.add(c.id, name)
	c.worker.Log.Error("a copy does not fit into memory", zap.Error(c.worker.unfit.errorFor(name)))
}

// Problem returns what an operator has to mend if some copy does not fit into memory, and else nil.
func (p *Pool) Problem() error {
	shards := p.shared.unfit.list()
	if shards == "" {
		return nil
	}
	return p.shared.unfit.errorFor(shards)
}

// maxUnfitNamed is how many copies that do not fit are named in one message.
const maxUnfitNamed = 4

// unfitCopies are the copies of a node whose latest fill has failed for lack of memory.
type unfitCopies struct {
	host *hostwatch.Watch

	// mu guards names, which the workers write and the status reads.
	mu    sync.Mutex
	names map[cluster.ShardID]string
}

func newUnfitCopies(host *hostwatch.Watch) *unfitCopies {
	return &unfitCopies{host: host, names: map[cluster.ShardID]string{}}
}

func (u *unfitCopies) add(id cluster.ShardID, name string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.names[id] = name
}

func (u *unfitCopies) remove(id cluster.ShardID) {
	u.mu.Lock()
	defer u.mu.Unlock()
	delete(u.names, id)
}

// list names the first few, and returns "" if there are none.
func (u *unfitCopies) list() string {
	u.mu.Lock()
	defer u.mu.Unlock()
	var names []string
	for _, id := range slices.SortedFunc(maps.Keys(u.names), cluster.ShardID.Compare) {
		names = append(names, u.names[id])
	}
	if len(names) > maxUnfitNamed {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:maxUnfitNamed], ", "), len(names)-maxUnfitNamed)
	}
	return strings.Join(names, ", ")
}

func (u *unfitCopies) errorFor(shards string) error {
	return fmt.Errorf("it has no room for a copy of %s in %v, and tries again about once a minute: "+
		"add memory or nodes, or delete keys", shards, u.host.Latest().Nearest)
}
