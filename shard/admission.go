package shard

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// headroomTime outlasts a client's pause between two attempts.
	headroomTime = 200 * time.Millisecond
	// maxShrinkWait bounds a write's wait for the index to shrink, in a store where some key is always expiring. It is
	// in milliseconds, as the shard's clock is.
	maxShrinkWait = 1000
)

// headroom is the room that a write is waiting for, after it was refused as busy. The expirer and the evictor hurry
// while it is wanted. A cache also keeps it free, or else small writes would take it first.
type headroom struct {
	growth
	until clock.Instant // by this time, the write has tried again or has been given up
	since int64         // when writes began to wait, on the shard's clock; a cache does not set it
}

func (h *headroom) wanted(now clock.Instant) bool { return now < h.until }

func (h *headroom) clear() { *h = headroom{} }

// admission finds room under the memory limit for a write that makes the store grow. A cache evicts for it. Any other
// store can only delete what has expired, and is otherwise full.
//
// Dead items under lease do not count against the limit: their leases are broken before a write is refused.
type admission struct {
	table    *table
	clock    *shardClock
	pending  *pending
	headroom *headroom
	expirer  *expirer
	evictor  *evictor
	reshaper *reshaper
}

// makeRoom admits an item with the given charge, which makes the store grow by g. It returns OK, Full, or Busy if the
// client should try again because room is on its way.
func (a *admission) makeRoom(log Log, key []byte, charge int64, g growth) wire.Status {
	budget := &a.table.budget
	isCache := a.table.cache != nil
	fits := budget.fits(g)
	switch {
	case !fits && charge+emptyIndexBytes > budget.limit:
		return wire.Full // it would not fit into an empty store either
	case !fits && !isCache:
		return a.makeRoomByExpiry(log, g)
	case a.reshaper.holdsWriters():
		return wire.Busy
	case !isCache, fits && a.headroom.bytes == 0:
		return wire.OK
	default:
		return a.makeRoomByEviction(log, key, g)
	}
}

// makeRoomByExpiry calls a store full only once the keys are gone that had expired when writes began to wait.
func (a *admission) makeRoomByExpiry(log Log, g growth) wire.Status {
	fits := func() bool { return a.table.budget.fits(g) }
	if !a.pending.crowded() {
		a.expirer.sweep(log, sweepBuckets, fits)
	}
	if fits() {
		if a.reshaper.holdsWriters() {
			return wire.Busy
		}
		if g.bytes >= a.headroom.bytes {
			a.headroom.clear()
		}
		return wire.OK
	}

	now := a.clock.now
	if !a.headroom.wanted(now) {
		*a.headroom = headroom{growth: g, since: a.clock.reading}
		a.expirer.hurry(now)
	}
	// The index gives its part of the room back only as deletes are applied.
	waited := a.clock.reading - a.headroom.since
	indexMayShrink := a.expirer.hasPendingDeletes() && waited < maxShrinkWait
	if !indexMayShrink && !a.expirer.mayHoldExpired(a.headroom.since) {
		a.headroom.clear()
		return wire.Full
	}
	a.headroom.until = now.Add(headroomTime)
	return wire.Busy
}

// makeRoomByEviction has a write evict for itself alone. It does not wait while the cache comes down to a lowered
// limit, or makes room for a larger write, but it does not add to that work either.
func (a *admission) makeRoomByEviction(log Log, key []byte, g growth) wire.Status {
	budget := &a.table.budget
	largest := g.bytes >= a.headroom.bytes
	ceiling := budget.limit
	if !largest {
		ceiling -= a.headroom.bytes
	}
	ceiling = max(ceiling, budget.projected(growth{}))

	enough := a.evictor.evict(log, key, g, ceiling)
	if enough || budget.fits(g) {
		if largest {
			a.headroom.clear()
		}
		return wire.OK
	}
	if largest {
		*a.headroom = headroom{growth: g, until: a.clock.now.Add(headroomTime)}
	}
	return wire.Busy
}
