package driver

import (
	"context"
	"encoding/json"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/driver/pointers"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/internal/sys/invariant"
)

const (
	// roundsPerLease is how often the leaseKeeper goes over the routes in the time of one serving lease.
	roundsPerLease = 3
	// renewRounds is for how many rounds after its last use a shard's lease is renewed.
	renewRounds = 8 * roundsPerLease
	// keepOpenRounds is for how many rounds after its last use a shard's memory stays open. It has to be closed in the
	// end: on shm the client's mappings hold on to memory that the node may have given back.
	keepOpenRounds = 40 * roundsPerLease
	// hugePageRounds is in how many rounds a client must have read for its pointers to be worth huge pages.
	hugePageRounds = 6
)

// leaseKeeper opens the memory of the primaries that the client reads from, renews their serving leases while they are
// in use, and closes the memory again when they are not. It sleeps while no memory is open.
//
// No read's safety rests on it. If it falls behind, leases run out and reads go by message.
type leaseKeeper struct {
	settings  *Settings
	tasks     *taskGroup
	router    *router
	messenger *messenger
	pointers  *pointers.Table
	counts    *counts

	// wanted wakes run when a shard comes into use.
	wanted chan struct{}
}

// renewalState is the leaseKeeper's part of a route.
type renewalState struct {
	// used is set by each one-sided read or write, and cleared by each round.
	used atomic.Bool
	// busy is set while a task of maybeStartTask runs.
	busy atomic.Bool
	// idleRounds counts the rounds since the last use. Only the goroutine of run touches it.
	idleRounds int
}

// noteUse keeps a route's lease renewed for a while.
func (k *leaseKeeper) noteUse(r *route) {
	if !r.renewal.used.Load() {
		r.renewal.used.Store(true)
		cpu.Wake(k.wanted)
	}
}

// maybeOpenMemory follows a grant that has just been received. It asks the primary where its memory is, and opens
// that, unless what the route has open matches the grant.
func (k *leaseKeeper) maybeOpenMemory(ctx context.Context, r *route, grant *wire.Grant) {
	if grant.Lease == 0 {
		return
	}
	if grant.Epoch != r.shard.Epoch {
		k.router.requestRefresh() // in another epoch the shard may hold less of the ring
		return
	}
	conn := r.conn.Load()
	needed := conn != nil && (conn.readsOneSidedly || conn.writesDirectly())
	if !needed || r.memory.Load().matches(conn, grant) {
		return
	}
	if !r.opening.TryLock() {
		return
	}
	defer r.opening.Unlock()
	reply, sent, ok := k.messenger.askOnce(ctx, r, conn, wire.NewLayout())
	if ok && reply.Epoch == r.shard.Epoch {
		k.openMemory(r, conn, &reply, sent)
	}
}

// openMemory gives the route the memory that the reply to an OpLayout describes. The caller holds r.opening.
func (k *leaseKeeper) openMemory(r *route, conn *connection, reply *wire.Reply, sent clock.Instant) {
	invariant.Check(conn.node == r.node.Member && conn.keyspace == r.shard.ID.Keyspace,
		"a route's memory is that of its keyspace, on its incarnation of the node")
	var layout wire.Layout
	if err := json.Unmarshal(reply.Value, &layout); err != nil {
		return
	}

	old := r.memory.Load()
	keyspace := k.router.current().keyspace
	stamped := keyspace.Eviction == cluster.Recency
	memory := &remoteMemory{
		conn:     conn,
		epoch:    reply.Epoch,
		layout:   reply.Layout,
		seed:     layout.Seed,
		index:    segmentsFor(conn, layout.Index, old),
		data:     segmentsFor(conn, layout.Data, old),
		timeout:  keyspace.Lease,
		reported: k.settings.Reports && keyspace.Mode == cluster.Cache && !stamped,
		stamped:  stamped,
		ctx:      k.tasks.ctx,
		counts:   k.counts,
	}
	memory.maybeExtendLease(conn, sent, &reply.Grant)
	r.memory.Store(memory)
	if old != nil {
		old.detachExcept(memory)
	} else {
		k.noteUse(r)
	}
}

// run goes over the routes in rounds, until the client is closed.
func (k *leaseKeeper) run() {
	timer := time.NewTimer(time.Hour)
	wanted := k.wanted
	usedRounds := 0
	for {
		select {
		case <-k.tasks.ctx.Done():
			return
		case <-wanted:
		case <-timer.C:
		}

		t := k.router.current()
		anyUsed, anyOpen := k.round(t)
		if anyOpen {
			wanted = nil // the timer alone paces the rounds, however many reads there are
			timer.Reset(t.keyspace.Lease / roundsPerLease)
		} else {
			wanted = k.wanted
		}
		if anyUsed {
			usedRounds++
			if usedRounds == hugePageRounds {
				k.tasks.start(k.pointers.Collapse)
			}
		}
	}
}

// round renews the lease of each route that has been used lately, and closes the memory of those that are long idle.
func (k *leaseKeeper) round(t *routeTable) (anyUsed, anyOpen bool) {
	for _, r := range t.routes {
		used := r.renewal.used.Swap(false)
		if used {
			anyUsed = true
			r.renewal.idleRounds = 0
		} else {
			r.renewal.idleRounds++
		}

		memory := r.memory.Load()
		if memory == nil {
			continue
		}
		anyOpen = true
		switch idle := r.renewal.idleRounds; {
		case idle < renewRounds && memory.conn.Err() == nil:
			k.maybeStartTask(r, func() { k.renew(r, memory) })
		case idle >= keepOpenRounds:
			k.maybeStartTask(r, r.closeMemory)
		}
	}
	return anyUsed, anyOpen
}

// renew asks the primary for the remainder of its serving lease.
func (k *leaseKeeper) renew(r *route, memory *remoteMemory) {
	untold := k.counts.takeUntold()
	reply, sent, ok := k.messenger.askOnce(k.tasks.ctx, r, memory.conn, wire.NewLease(untold))
	if !ok {
		return
	}
	memory.maybeExtendLease(memory.conn, sent, &reply.Grant)
	r.bar.Store(reply.Result)
	k.maybeOpenMemory(k.tasks.ctx, r, &reply.Grant)
}

// maybeStartTask runs a task that may wait for the route's node, unless the route's last task is still running. So a
// slow node does not keep the leases of the others from being renewed, and no tasks pile up for it.
func (k *leaseKeeper) maybeStartTask(r *route, task func()) {
	wasIdle := r.renewal.busy.CompareAndSwap(false, true)
	if !wasIdle {
		return
	}
	k.tasks.start(func() {
		defer r.renewal.busy.Store(false)
		task()
	})
}
