package shard

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// expiryBuckets bounds one sweep, so that requests never wait long.
	expiryBuckets = 512
	// glanceBuckets bounds one for a write to a cache, which can evict instead.
	glanceBuckets = 32
)

// sweeper finds a primary's expired items.
type sweeper struct {
	deadlines *deadlines // nil until an item has an expiry

	zone   int
	cursor uint32
	bound  int64 // what the zone's was; 0 between zones

	last        record.Position // the latest expiry that it has logged in this epoch
	trustsLog   bool            // it has left out items that pending records remove
	sparse      bool            // a glance has found nothing since the last sweep in the background
	unwatchedAt uint32          // the cursor of the sweep for direct SET
}

func (w *sweeper) note(hash uint64, expiry int64) {
	if w.deadlines == nil {
		w.deadlines = newDeadlines()
	}
	w.deadlines.lower(zoneOf(hash), expiry)
}

// forgetPending makes up for records that may never be applied.
func (w *sweeper) forgetPending() {
	if w.trustsLog {
		w.deadlines.setAll(unknownDeadline)
	}
	w.trustsLog = false
	w.last = 0
}

// mayHoldExpired reports whether there can be an item that had expired by a time, and whose deletion is not yet logged.
func (s *Store) mayHoldExpired(by int64) bool {
	w := &s.sweeper
	return s.expiring > 0 && (w.deadlines.earliest <= by || (w.bound != 0 && w.bound <= by))
}

// sweep logs the deletion of expired items, until it has enough, a batch, or has seen so many buckets.
func (s *Store) sweep(log Log, buckets int, enough func() bool) (found int) {
	w := &s.sweeper
	visit := func(p layout.Pointer, item layout.Item) {
		if s.expireItem(log, p, item) {
			found++
		}
	}
	for b := s.beginBatch(); buckets > 0 && !b.full() && s.mayHoldExpired(s.clock) && !enough(); buckets-- {
		if w.bound == 0 {
			w.zone = w.deadlines.nextDue(w.zone, s.clock)
			w.bound = w.deadlines.take(w.zone)
			w.cursor = uint32(w.zone) << zoneShift
		}
		w.cursor = s.index.walk(w.cursor, visit)
		if w.cursor == 0 || int(w.cursor>>zoneShift) != w.zone {
			w.bound = 0
		}
	}
	return found
}

// expireItem reports whether it has logged the item's deletion. An item that has time left gets into its zone's bound.
func (s *Store) expireItem(log Log, p layout.Pointer, item layout.Item) bool {
	w := &s.sweeper
	expiry := item.Expiry()
	if expiry == 0 || (!s.expired(expiry) && expiry >= w.deadlines.zones[w.zone]) {
		return false
	}
	hash := layout.HashKey(item.Key())
	if !s.expired(expiry) {
		w.note(hash, expiry) // in a small index, a bucket has several zones
		return false
	}
	w.trustsLog = true
	if s.pending.ofKey(item.Key(), hash) != nil {
		return false
	}
	w.last = s.discard(log, item.Key(), hash, s.charge(p.Class()))
	return true
}

// expire sweeps in the background, and returns when to call it again. It pauses for less the more it finds.
func (s *Store) expire(now clock.Instant, log Log) clock.Instant {
	pace := &s.upkeep.expiry
	if !pace.ready(now, &s.pending) {
		return pace.wake(now)
	}
	b := s.beginBatch()
	found := s.sweep(log, expiryBuckets, func() bool { return false })
	if s.direct != nil {
		found += s.sweepUnwatched(log, b)
	}
	s.sweeper.sparse = false
	pause := max(upkeepInterval/time.Duration(1+found), batchPause)
	if b.full() || (s.upkeep.headroom.wanted(now) && s.mayHoldExpired(s.clock)) {
		pause = batchPause
	}
	pace.end(b, now.Add(pause))
	return pace.next
}

// sweepUnwatched goes through all of the index in turn, since a direct SET changes an expiry without a record.
func (s *Store) sweepUnwatched(log Log, b batch) (found int) {
	w := &s.sweeper
	for i := 0; i < expiryBuckets && !b.full(); i++ {
		w.unwatchedAt = s.index.walk(w.unwatchedAt, func(p layout.Pointer, item layout.Item) {
			if s.expireItem(log, p, item) {
				found++
			}
		})
		if w.unwatchedAt == 0 {
			break
		}
	}
	return found
}

// glance deletes a cache's expired items until it has enough, if they are easy to find.
func (s *Store) glance(log Log, enough func() bool) {
	w := &s.sweeper
	for b := s.beginBatch(); !w.sparse && !b.full() && s.mayHoldExpired(s.clock) && !enough(); {
		w.sparse = s.sweep(log, glanceBuckets, enough) == 0
	}
}
