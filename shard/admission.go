package shard

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// headroomTime outlasts a client's pause between two attempts.
	headroomTime = 200 * time.Millisecond
	// settleMilliseconds bounds a write's wait for the index to shrink, in a store where some key is always expiring.
	settleMilliseconds = 1000
)

// headroom is the room that a write has been put off for. A cache keeps it free, or else small writes would take it
// first.
type headroom struct {
	growth
	until clock.Instant
	since int64 // in a store: when writes began to wait, on the shard's clock
}

func (h *headroom) wanted(now clock.Instant) bool { return now < h.until }

// makeRoom admits an item with the given charge that makes the store grow by g. Dead items under lease
// do not count: their promise is broken before a write is refused.
func (s *Store) makeRoom(log Log, key []byte, charge int64, g growth) wire.Status {
	if g.bytes <= 0 {
		return wire.OK
	}
	fits := s.fits(g)
	switch {
	case !fits && charge+emptyIndexBytes > s.limit:
		return wire.Full
	case !fits && s.cache == nil:
		return s.makeRoomByExpiry(log, g)
	case s.holdsWriters():
		return wire.Busy
	case s.cache == nil || (fits && s.upkeep.headroom.bytes == 0):
		return wire.OK
	default:
		return s.makeRoomByEviction(log, key, g)
	}
}

// makeRoomByExpiry calls a store full only once the keys are gone that had expired when writes began to wait.
func (s *Store) makeRoomByExpiry(log Log, g growth) wire.Status {
	fits := func() bool { return s.fits(g) }
	if !s.pending.crowded() {
		s.sweep(log, expiryBuckets, fits)
	}
	room := &s.upkeep.headroom
	if fits() && s.holdsWriters() {
		return wire.Busy
	}
	if fits() {
		if g.bytes >= room.bytes {
			*room = headroom{}
		}
		return wire.OK
	}
	if !room.wanted(s.now) {
		*room = headroom{growth: g, since: s.clock}
		s.upkeep.expiry.next = min(s.upkeep.expiry.next, s.now.Add(batchPause))
	}
	// The index gives its part of the room back only as deletes are applied.
	settling := s.pending.holds(s.sweeper.last) && s.clock-room.since < settleMilliseconds
	if !settling && !s.mayHoldExpired(room.since) {
		*room = headroom{}
		return wire.Full
	}
	room.until = s.now.Add(headroomTime)
	return wire.Busy
}

// makeRoomByEviction has a write pay for itself alone. It does not wait while the cache comes down to a lowered limit,
// or makes room for a larger write, but it does not add to what that takes either.
func (s *Store) makeRoomByEviction(log Log, key []byte, g growth) wire.Status {
	room := &s.upkeep.headroom
	largest := g.bytes >= room.bytes
	ceiling := s.limit
	if !largest {
		ceiling -= room.bytes
	}
	ceiling = max(ceiling, s.usedAfter(s.pending.growth))
	if s.evict(log, key, g, ceiling) || s.fits(g) {
		if largest {
			*room = headroom{}
		}
		return wire.OK
	}
	if largest {
		*room = headroom{growth: g, until: s.now.Add(headroomTime)}
	}
	return wire.Busy
}
