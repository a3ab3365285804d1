//go:build ignore

package node

import (
	"errors"
	"sync/atomic"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/host"
	"github.com/hydradb/hydradb/replication"
	"github.com/hydradb/hydradb/shard"
)

const (
	// keptPercent is the part of its resident memory that a cache shrinks to. An arena gives nothing back for less
	// than a tenth. Since the step is taken from what is resident, the next one waits until memory has come back.
	keptPercent = 85
	// minCacheBytes keeps a copy of a cache of some use, whatever the pressure.
	minCacheBytes = 1 << 20
	// largeWriteBytes is the size from which writes fill the queues of log and disk, which are on the heap.
	largeWriteBytes = 4 << 10
)

// limiter holds one worker's copies below their keyspaces' limits while a host is under pressure.
type limiter struct {
	worker *worker
	watch  *hostWatch
	posted atomic.Bool // so that the inbox of a worker that hangs does not grow
	active atomic.Bool // some copy is restricted

	restrictions map[cluster.ShardID]*restriction // the worker's own
}

// restriction is in force on one copy.
type restriction struct {
	copy  *hostedCopy
	limit int64
	cause []byte            // for the reply to a write that it refuses
	state replication.State // the copy's own, while a heldState stands in

	stopsLarge bool
}

func newLimiter(w *worker, watch *hostWatch) *limiter {
	return &limiter{worker: w, watch: watch, restrictions: map[cluster.ShardID]*restriction{}}
}

// adjustSoon leaves the worker alone unless there is pressure, or a restriction to lift.
func (l *limiter) adjustSoon(pressed bool) {
	if !pressed && !l.active.Load() {
		return
	}
	if l.posted.CompareAndSwap(false, true) {
		l.worker.post(func(now clock.Instant) {
			l.posted.Store(false)
			l.adjust(now)
		})
	}
}

// adjustAfterView posts in any case, since an adjustment that is on its way may come before the view.
func (l *limiter) adjustAfterView() { l.worker.post(l.adjust) }

func (l *limiter) adjust(now clock.Instant) {
	state := l.watch.state()
	own := state.pressure
	own.Cause = "on " + l.worker.node.self.Node + ", " + own.Cause
	if !own.StopCaches {
		own = wire.Pressure{}
	}
	for id, r := range l.restrictions {
		if l.worker.byID[id] != r.copy {
			delete(l.restrictions, id)
		}
	}
	l.limitFills(now, state.level >= host.Critical)
	for _, c := range l.worker.copies {
		if c.Keyspace().Memory == 0 {
			continue // it has been loaded, and its shard is not known yet
		}
		pressure := own
		if c.Leading() {
			pressure = pressure.And(l.watch.peers.of(c.Shard()))
		}
		if pressure.StopStores || (pressure.StopCaches && c.Keyspace().Mode == cluster.Cache) {
			r := l.restrict(c, pressure)
			r.hold(state.level == host.Exhausted || c.fill.abandoned)
		} else {
			l.lift(c)
		}
	}
	l.active.Store(len(l.restrictions) > 0)
}

// restrict keeps a copy to the size that it had when the pressure began. What is deleted makes room for other keys,
// until the memory has gone back to the system.
func (l *limiter) restrict(c *hostedCopy, pressure wire.Pressure) *restriction {
	usage := c.Store.Usage()
	r := l.restrictions[c.id]
	if r == nil {
		r = &restriction{copy: c, limit: usage.UsedBytes}
		l.restrictions[c.id] = r
	}
	r.limit = min(r.limit, usage.ResidentBytes)
	if c.Keyspace().Mode == cluster.Cache {
		if pressure.ShrinkCaches {
			r.limit = min(r.limit, usage.ResidentBytes/100*keptPercent)
		}
		r.limit = max(r.limit, minCacheBytes)
	}
	configured := int64(c.Shard().Limit(c.Keyspace()))
	r.stopsLarge = pressure.StopLarge
	r.cause = nil
	if r.limit < configured || r.stopsLarge {
		r.cause = wire.HostCause(pressure.Cause)
	}
	c.Store.SetLimit(min(r.limit, configured))
	c.due = 0
	return r
}

func (l *limiter) lift(c *hostedCopy) {
	r := l.restrictions[c.id]
	if r == nil {
		return
	}
	r.hold(false)
	delete(l.restrictions, c.id)
	c.Store.SetLimit(int64(c.Shard().Limit(c.Keyspace())))
	c.due = 0
}

// stops reports whether a request is a large write for which some copy's host has no memory left.
func (l *limiter) stops(c *hostedCopy, req *wire.Request) bool {
	if !req.Op.Writes() || req.Op == wire.OpHDel || !c.Leading() {
		return false
	}
	r := l.restrictions[c.id]
	return r != nil && r.stopsLarge
}

// stoppedStatus is for a write that stops. A retry has to wait, since its first attempt may have been applied.
func stoppedStatus(req *wire.Request) wire.Status {
	if req.Flags&wire.Retry != 0 {
		return wire.Busy
	}
	return wire.Full
}

// explain names the host's limit in the reply to a write that did not fit, if that holds the keyspace back.
func (l *limiter) explain(keyspace uint32, reply *wire.Reply) {
	for id, r := range l.restrictions {
		if id.Keyspace == keyspace && r.cause != nil {
			reply.Value = r.cause
			return
		}
	}
}

// hold begins or ends to keep the copy from applying what needs memory.
func (r *restriction) hold(held bool) {
	c := r.copy
	switch {
	case held && r.state == nil:
		r.state = c.State
		c.State = heldState{Store: c.Store, copy: c, own: r.state}
	case !held && r.state != nil:
		c.State = r.state
		r.state = nil
	}
}

var errHeld = errors.New("the host has no memory left for it: see `hydractl cluster status`")

// heldState is the last defence of a secondary, against a snapshot that does not fit or a primary that goes on.
// Replication tries again, and leaves a copy that stays behind out of the in-sync set.
type heldState struct {
	*shard.Store
	copy *hostedCopy
	own  replication.State
}

// Apply does not hold a primary up. That takes no writes which add data, and deletes would wait too.
func (s heldState) Apply(r *record.Record) error {
	if !s.copy.Leading() && s.NeedsMemory(r) {
		return errHeld
	}
	return s.own.Apply(r)
}

func (s heldState) SnapshotBytes() uint64 {
	if sized, ok := s.own.(interface{ SnapshotBytes() uint64 }); ok {
		return sized.SnapshotBytes()
	}
	return 0
}
