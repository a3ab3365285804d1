package worker

import (
	"errors"
	"maps"
	"sync/atomic"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/hostwatch"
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

// AdjustLimits has the workers limit their copies as the hosts now require, and does not wait for that. Unless some
// host is under pressure, it disturbs only the workers that have a restriction to lift.
func (p *Pool) AdjustLimits(underPressure bool) {
	for _, w := range p.workers {
		w.limiter.maybeAdjustSoon(underPressure)
	}
}

// RestoreLimits follows each call of [Pool.Follow], since a view gives every copy its keyspace's limit again. It posts
// in any case, because an adjustment that is already on its way may run before the view.
func (p *Pool) RestoreLimits() {
	for _, w := range p.workers {
		w.inbox.post(w.limiter.adjust)
	}
}

// limiter holds one worker's copies below their keyspaces' limits while a host is under pressure: this node's host, or
// for a primary the host of one of its secondaries. Package hostwatch judges the pressure.
type limiter struct {
	node  string // the name of this node
	host  *hostwatch.Watch
	inbox *inbox

	// posted says that an adjustment is in the inbox, so that the inbox of a worker that hangs does not grow. The
	// host's watch sets it, and the worker clears it.
	posted atomic.Bool
	// restricting says that there are restrictions. The worker writes it, and the host's watch reads it.
	restricting atomic.Bool

	// These belong to the worker.
	copies       *copySet
	restrictions map[cluster.ShardID]*restriction
}

// restriction is in force on one copy.
type restriction struct {
	copy *HostedCopy
	// limit is how many bytes the copy may use, unless its keyspace allows less.
	limit int64
	// stopsLarge says that large writes are refused, even if they add no data.
	stopsLarge bool
	// cause goes into the reply to a write that does not fit. It is nil if the keyspace's own limit is to blame.
	cause []byte
	// ownState is the copy's own state while a heldState stands in for it, and else nil.
	ownState replication.State
}

func (l *limiter) maybeAdjustSoon(underPressure bool) {
	if !underPressure && !l.restricting.Load() {
		return
	}
	alreadyPosted := l.posted.Swap(true)
	if alreadyPosted {
		return
	}
	l.inbox.post(func(now clock.Instant) {
		l.posted.Store(false)
		l.adjust(now)
	})
}

// adjust restricts each copy that the pressure concerns, and lifts the restrictions of the others.
func (l *limiter) adjust(now clock.Instant) {
	l.copies.ownership.check()
	reading := l.host.Latest()
	var ownPressure wire.Pressure
	if reading.Pressure.StopCaches {
		ownPressure = reading.Pressure
		ownPressure.Cause = "on " + l.node + ", " + reading.Pressure.Cause
	}

	l.forgetDroppedCopies()
	limitFills(now, l.copies.all, reading.Level >= host.Critical)
	for _, c := range l.copies.all {
		if c.Keyspace().Memory == 0 {
			continue // it has been loaded, and its shard is not known yet
		}
		pressure := ownPressure
		if c.Leading() {
			pressure = pressure.And(l.host.PeerPressure(c.Shard()))
		}
		isCache := c.Keyspace().Mode == cluster.Cache
		if pressure.StopStores || (pressure.StopCaches && isCache) {
			r := l.restrict(c, pressure)
			r.setHeld(reading.Level == host.Exhausted || c.fill.abandoned)
		} else {
			l.lift(c)
		}
	}
	l.restricting.Store(len(l.restrictions) > 0)
}

func (l *limiter) forgetDroppedCopies() {
	maps.DeleteFunc(l.restrictions, func(id cluster.ShardID, r *restriction) bool {
		return l.copies.find(id) != r.copy
	})
}

// restrict keeps a copy to the size that it had when the pressure began. What is deleted makes room for other keys,
// until the memory has gone back to the system.
func (l *limiter) restrict(c *HostedCopy, pressure wire.Pressure) *restriction {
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

	configured := c.configuredLimit()
	r.stopsLarge = pressure.StopLarge
	r.cause = nil
	if r.limit < configured || r.stopsLarge {
		r.cause = wire.HostCause(pressure.Cause)
	}
	c.Store.SetLimit(min(r.limit, configured))
	c.stepSoon()
	return r
}

func (l *limiter) lift(c *HostedCopy) {
	r := l.restrictions[c.id]
	if r == nil {
		return
	}
	r.setHeld(false)
	delete(l.restrictions, c.id)
	c.Store.SetLimit(c.configuredLimit())
	c.stepSoon()
}

// configuredLimit returns the shard's share of its keyspace's memory.
func (c *HostedCopy) configuredLimit() int64 { return int64(c.Shard().Limit(c.Keyspace())) }

// stopsLarge reports whether a large request must be refused, as a write for which some copy's host has no memory left.
func (l *limiter) stopsLarge(c *HostedCopy, req *wire.Request) bool {
	if !req.Op.Writes() || req.Op == wire.OpHDel || !c.Leading() {
		return false
	}
	r := l.restrictions[c.id]
	return r != nil && r.stopsLarge
}

// stoppedStatus is the refusal of such a write. A retry is told to wait, since its first attempt may have been applied,
// and "full" would tell the client that nothing has changed.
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

// setHeld says whether the copy must be kept from applying records that need memory.
func (r *restriction) setHeld(held bool) {
	c := r.copy
	switch {
	case held && r.ownState == nil:
		r.ownState = c.State
		c.State = heldState{Store: c.Store, copy: c, own: r.ownState}
	case !held && r.ownState != nil:
		c.State = r.ownState
		r.ownState = nil
	}
}

var errHeld = errors.New("the host has no memory left for it: see `hydractl cluster status`")

// heldState is the [replication.State] of a copy that must take no more memory. It is the last defence of a secondary,
// against a snapshot that does not fit or a primary that goes on writing. Replication tries a record again after an
// error, and leaves a copy that stays behind out of the in-sync set.
type heldState struct {
	*shard.Store
	copy *HostedCopy
	// own is the state that this one stands in for.
	own replication.State
}

// Apply never holds up a primary. A restricted primary takes no writes that add data, and its deletes would wait too.
func (s heldState) Apply(r *record.Record) error {
	if !s.copy.Leading() && s.NeedsMemory(r) {
		return errHeld
	}
	return s.own.Apply(r)
}

// SnapshotBytes passes on a method that a state may have beyond the interface.
func (s heldState) SnapshotBytes() uint64 {
	if sized, ok := s.own.(interface{ SnapshotBytes() uint64 }); ok {
		return sized.SnapshotBytes()
	}
	return 0
}
