//go:build ignore

package node

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// A primary refuses writes for a copy that is in sync, but sends a snapshot whatever its size. So the node that is
// being filled has to keep its own reserve:
//
//  1. Once memory is critical, fills pause. That lets the disk take what is queued on the heap, which may be all that
//     was in the way.
//  2. If memory stays critical, they are abandoned one at a time, the smallest first, so that the others may fit.
//  3. What an abandoned fill has brought is freed at once. It is of no use, since the next attempt starts afresh, and
//     it would keep the node's other copies from growing.

// fill is what the node's memory means to a copy that gets a snapshot. It belongs to the copy's worker.
type fill struct {
	critical  bool          // the node's memory is
	pausedAt  clock.Instant // 0 unless the fill is paused
	abandoned bool          // it is to fail as soon as it needs more memory
	unfit     bool          // a fill has failed for lack of memory, and none has succeeded since
}

// filling reports whether the copy holds part of a snapshot. Any other items come with a position in the log.
func (c *hostedCopy) filling() bool { return c.End() == 0 && c.Store.Usage().Items > 0 }

// fillPaused reports whether the copy must leave its snapshot in the ring for now.
func (c *hostedCopy) fillPaused() bool { return c.fill.critical && !c.fill.abandoned && c.filling() }

// limitFills pauses and abandons the fills of the worker's copies. A pause lasts one silence, which is well within
// what a primary waits for a peer that makes no progress.
func (l *limiter) limitFills(now clock.Instant, critical bool) {
	var smallest *hostedCopy
	for _, c := range l.worker.copies {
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

// followFill frees what a fill has brought if that has failed for lack of memory, and keeps status up to date.
func (c *hostedCopy) followFill(err error) {
	n := c.worker.node
	if c.End() != 0 {
		if c.fill.unfit {
			c.fill.unfit = false
			n.host.unfit.remove(c.id)
			n.log.Info("a copy that did not fit has been filled", zap.Stringer("shard", c.id))
		}
		return
	}
	if !errors.Is(err, errHeld) {
		return
	}
	// Replication takes no more of a snapshot after an error, and clears the error when the next one begins.
	if c.filling() {
		c.Store.Reset()
	}
	if !c.fill.unfit {
		c.fill.unfit = true
		name := fmt.Sprintf("shard %d of %s", c.id.Index, c.Keyspace().Name)
		n.host.unfit.add(c.id, name)
		n.log.Error("a copy does not fit into memory", zap.Error(n.host.unfitError(name)))
	}
}

// unfitCopies are those of a node whose latest fill has failed for lack of memory.
type unfitCopies struct {
	mu    sync.Mutex
	names map[cluster.ShardID]string
}

func (u *unfitCopies) add(id cluster.ShardID, name string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.names == nil {
		u.names = map[cluster.ShardID]string{}
	}
	u.names[id] = name
}

func (u *unfitCopies) remove(id cluster.ShardID) {
	u.mu.Lock()
	defer u.mu.Unlock()
	delete(u.names, id)
}

// list names the first few, and returns "" if there are none.
func (u *unfitCopies) list() string {
	const most = 4
	u.mu.Lock()
	defer u.mu.Unlock()
	var names []string
	for _, id := range slices.SortedFunc(maps.Keys(u.names), cluster.ShardID.Compare) {
		names = append(names, u.names[id])
	}
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}

func (h *hostWatch) unfitError(shards string) error {
	return fmt.Errorf("it has no room for a copy of %s in %v, and tries again about once a minute: "+
		"add memory or nodes, or delete keys", shards, h.state().nearest)
}

// fillProblem returns nil unless some copy does not fit.
func (h *hostWatch) fillProblem() error {
	shards := h.unfit.list()
	if shards == "" {
		return nil
	}
	return h.unfitError(shards)
}
