package shard

import (
	"bytes"
	"time"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/layout"
	"github.com/hydradb/hydradb/internal/wire"
)

const (
	// evictItems bounds one call, so that requests never wait long.
	evictItems = 1024
	// headroomTime outlasts a client's pause between two attempts.
	headroomTime = 200 * time.Millisecond
)

// headroom is kept free for a large write that had to be put off, or else small ones would take it first.
type headroom struct {
	growth
	until clock.Instant
}

// makeRoom admits an item with the given charge that makes the store grow by g. Dead items under lease
// do not count: their promise is broken before a write is refused.
func (s *Store) makeRoom(log Log, key []byte, charge int64, g growth) wire.Status {
	switch {
	case g.bytes <= 0:
		return wire.OK
	case !s.fits(g) && (s.cache == nil || charge+emptyIndexBytes > s.limit):
		return wire.Full
	case s.overdrawn():
		return wire.Busy
	case s.fits(g) || s.evict(log, key, g):
		if g.bytes >= s.upkeep.headroom.bytes {
			s.upkeep.headroom = headroom{}
		}
		return wire.OK
	}
	if g.bytes >= s.upkeep.headroom.bytes {
		s.upkeep.headroom = headroom{g, s.now.Add(headroomTime)}
	}
	return wire.Busy
}

// keepRoom evicts for a write that has been put off, or down to a limit that has been lowered, and reports
// whether there is more to evict.
func (s *Store) keepRoom(log Log) (more bool) {
	room := &s.upkeep.headroom
	if s.now >= room.until {
		*room = headroom{}
	}
	if s.fits(room.growth) || s.evict(log, nil, room.growth) {
		return false
	}
	room.until = s.now.Add(headroomTime)
	return s.cache.lists[noQueue].length < s.cache.count
}

// evict logs a bounded number of evictions, not of the spared key, and reports whether g then fits.
func (s *Store) evict(log Log, spared []byte, g growth) bool {
	c := s.cache
	for tries := 0; tries < evictItems && !s.fits(g); tries++ {
		id := c.policy.victim()
		if id == 0 {
			break
		}
		p := c.at(id).item()
		key := s.arena.item(p).Key()
		if spared != nil && bytes.Equal(key, spared) {
			// Its write may yet be put off, so it cannot wait for a record.
			defer c.use(s.arena.item(p))
		} else if hash := layout.HashKey(key); s.pending.ofKey(key, hash) == nil {
			c.policy.evicted(id, hash)
			s.discard(log, key, hash, s.charge(p.Class()))
			s.evictions++
		}
		c.moveToBack(id, noQueue)
	}
	return s.fits(g)
}
