package shard

import (
	"bytes"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// evictItems bounds one call, so that requests never wait long.
	evictItems = 1024
	// crowdedEvictItems does while many records are pending. It is enough for a write of the usual size.
	crowdedEvictItems = 16
)

// evictAhead evicts in the background, and returns when to call it again.
func (s *Store) evictAhead(now clock.Instant, log Log) clock.Instant {
	pace := &s.upkeep.eviction
	if !pace.ready(now, &s.pending) {
		return pace.wake(now)
	}
	b := s.beginBatch()
	more := s.keepRoom(log) || s.evictTier(log)
	if !more && b.empty() {
		return clock.Never
	}
	pause := batchPause
	if s.upkeep.headroom.bytes > 0 && !b.empty() {
		pause = 0 // this is the work of a write, which waits for it
	}
	pace.end(b, now.Add(pause))
	return pace.next
}

// keepRoom evicts for a write that has been put off, or down to a limit that has been lowered, and reports
// whether there is more to evict.
func (s *Store) keepRoom(log Log) (more bool) {
	room := &s.upkeep.headroom
	if !room.wanted(s.now) {
		*room = headroom{}
	}
	if s.evict(log, nil, room.growth, s.limit) {
		return false
	}
	room.until = s.now.Add(headroomTime)
	return s.cache.lists[noQueue].length < s.cache.count
}

// evict logs up to a batch of deletes, of expired keys first and never of the spared key. It reports whether the store
// can then grow by g and stay within the ceiling.
func (s *Store) evict(log Log, spared []byte, g growth, ceiling int64) bool {
	enough := func() bool { return s.usedAfter(s.pending.growth.plus(g)) <= ceiling }
	if enough() {
		return true
	}
	c := s.cache
	b := s.beginBatch()
	tries := evictItems
	if s.pending.crowded() {
		tries = crowdedEvictItems
	} else {
		s.glance(log, enough)
	}
	for ; tries > 0 && !b.full() && !enough(); tries-- {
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
	return enough()
}
