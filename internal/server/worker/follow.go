//go:build ignore

package node

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/verbs"
)

// homes tells which worker owns each copy. A published one never changes.
type homes map[cluster.ShardID]*worker

// settle gives a copy to the worker that has the fewest of its keyspace, and then the fewest of all.
func (n *Node) settle(h homes, id cluster.ShardID) *worker {
	load := map[*worker]int{}
	for other, w := range h {
		load[w]++
		if other.Keyspace == id.Keyspace {
			load[w] += len(h)
		}
	}
	h[id] = slices.MinFunc(n.workers, func(a, b *worker) int { return load[a] - load[b] })
	return h[id]
}

// follow creates, drops and configures copies as a view has them.
func (n *Node) follow(view *cluster.View) {
	if slices.Contains(view.Catalog.Placement.Removed, n.self.Node) {
		n.cancel(ErrRemoved)
	}
	h := maps.Clone(*n.homes.Load())
	for id, w := range h {
		// A shard that is merely missing from the view may be in the next one.
		shard := view.Config(id)
		if view.Catalog.Dropped(id.Keyspace) || (shard != nil && !slices.Contains(shard.Copies, n.self.Node)) {
			delete(h, id)
			w.post(func(now clock.Instant) { w.drop(now, id) })
		}
	}
	configs := view.Configs()
	for _, preferred := range []bool{true, false} { // primaries first, so that they spread over the workers
		for _, shard := range configs {
			rank := slices.Index(shard.Copies, n.self.Node)
			keyspace := view.Catalog.WithID(shard.ID.Keyspace)
			if rank >= 0 && (rank == 0) == preferred && h[shard.ID] == nil && keyspace != nil {
				w := n.settle(h, shard.ID)
				w.post(func(clock.Instant) { w.host(shard.ID, w.newStore(shard.ID, keyspace.DirectSet), 0) })
			}
		}
	}
	for _, w := range n.workers {
		w.post(func(now clock.Instant) {
			n.repairs.follow(now, w, view)
			w.configure(now, view)
		})
	}
	n.homes.Store(&h)
	if n.awaitsSettings(view) {
		return
	}
	n.past.follow(view, n.self)
	n.view.Store(view)
	n.elections.follow(view)
	n.dismissClients()
	if n.gateway != nil {
		n.gateway.Follow(view)
	}
	cpu.Wake(n.renewDue)
	cpu.Wake(n.saveDue)
}

// domain returns the memory that clients of a keyspace may read.
func (n *Node) domain(keyspace uint32) *verbs.Domain {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.domains[keyspace] == nil {
		n.domains[keyspace] = verbs.NewDomain()
	}
	return n.domains[keyspace]
}

// report passes a copy's report on to SWAT, or withdraws it if that is nil.
func (n *Node) report(id cluster.ShardID, r *cluster.Report) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.reports, id)
	if r != nil {
		n.reports[id] = *r
	}
	n.sendReports()
}

// sendReports needs mu.
func (n *Node) sendReports() {
	n.directory.Report(cluster.Reports{
		Incarnation: n.self.Incarnation,
		DiskState:   n.disk.condition().State,
		Shards:      slices.SortedFunc(maps.Values(n.reports), func(a, b cluster.Report) int { return a.Shard.Compare(b.Shard) }),
	})
}

// renewTenures keeps the longer leases of the one-copy cache shards that this node leads.
func (n *Node) renewTenures() {
	for timer := time.NewTimer(time.Hour); ; {
		select {
		case <-n.ctx.Done():
			return
		case <-n.renewDue:
		case <-timer.C:
		}
		view := n.view.Load()
		if view == nil {
			continue
		}
		var led []cluster.Shard
		pause := time.Hour
		for _, shard := range view.Shards {
			if k := view.Catalog.WithID(shard.ID.Keyspace); k != nil && shard.Tenured && shard.Leader() == n.self.Member {
				led, pause = append(led, shard), min(pause, k.For(&shard).Tenure()/4)
			}
		}
		if len(led) > 0 && !n.renew(led, 4*pause) {
			pause /= 8
		}
		timer.Reset(pause)
	}
}

func (n *Node) renew(shards []cluster.Shard, timeout time.Duration) bool {
	ctx, cancel := context.WithTimeout(n.ctx, timeout)
	defer cancel()
	sent := clock.Now()
	if n.directory.Renew(ctx, shards) != nil {
		return false
	}
	for _, shard := range shards {
		n.withCopy(shard.ID, func(_ clock.Instant, c *hostedCopy) { c.Renewed(shard.Epoch, sent) }, func() {})
	}
	return true
}

// withCopy runs found on the worker that owns a copy, or else missing.
func (n *Node) withCopy(id cluster.ShardID, found func(clock.Instant, *hostedCopy), missing func()) {
	w := (*n.homes.Load())[id]
	if w == nil {
		missing()
		return
	}
	w.post(func(now clock.Instant) {
		if c := w.byID[id]; c != nil {
			c.due = 0
			found(now, c)
		} else {
			missing()
		}
	})
}
