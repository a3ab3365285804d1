package shard

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// sweepBuckets bounds one sweep, so that requests never wait long.
	sweepBuckets = 512
	// briefSweepBuckets bounds a sweep for a write to a cache, which can evict instead.
	briefSweepBuckets = 32
)

// expirer finds a primary's expired items and logs their deletion. It sweeps one zone of the index at a time, and only
// zones whose [deadlines] have passed.
//
// No expired item may be overlooked, or a store would be called full while it has such items. So each item with an
// expiry is covered by the bound of its zone, or lies ahead in the zone that is being swept, or has a pending record
// that removes it.
type expirer struct {
	table    *table
	clock    *shardClock
	pending  *pending
	headroom *headroom

	pace       pacer
	lastDelete record.Position // the latest deletion that it has logged in this epoch
	progress   sweepProgress
}

// sweepProgress is how far the expirer has come. It is about the table, so it outlasts an epoch but not a reset.
type sweepProgress struct {
	zone   int    // the zone that is being swept, or was last
	cursor uint32 // where in that zone the sweep goes on
	bound  int64  // the zone's bound when its sweep began; 0 between zones

	reliesOnPending bool   // a sweep has left items out of the bounds, because pending records remove them
	sparse          bool   // a brief sweep has found nothing since the last step in the background
	fullSweepCursor uint32 // where sweepAllZones goes on
}

func (e *expirer) reset() { e.progress = sweepProgress{} }

// stepDown makes up for pending records that may never be applied, by having every zone swept again.
func (e *expirer) stepDown() {
	if e.progress.reliesOnPending {
		e.table.deadlines.setAll(unknownDeadline)
	}
	e.progress.reliesOnPending = false
	e.lastDelete = 0
	e.pace = pacer{}
}

// hurry brings the next step forward, for a write that waits.
func (e *expirer) hurry(now clock.Instant) { e.pace.next = min(e.pace.next, now.Add(batchPause)) }

func (e *expirer) hasPendingDeletes() bool { return e.pending.holds(e.lastDelete) }

// mayHoldExpired reports whether there can be an item that had expired by a time, and whose deletion is not yet logged.
func (e *expirer) mayHoldExpired(by int64) bool {
	if e.table.expiring <= 0 {
		return false
	}
	inThisZone := e.progress.bound != 0 && e.progress.bound <= by
	return inThisZone || e.table.deadlines.earliest <= by
}

func (e *expirer) anyDue() bool { return e.mayHoldExpired(e.clock.reading) }

// step sweeps in the background, and returns when to call it again. The more it finds, the shorter it pauses.
func (e *expirer) step(now clock.Instant, log Log) clock.Instant {
	if e.table.expiring <= 0 {
		return clock.Never
	}
	if !e.pace.ready(now, e.pending) {
		return e.pace.retryAt(now)
	}
	b := beginBatch(e.pending)
	found := e.sweep(log, sweepBuckets, func() bool { return false })
	if e.table.direct != nil {
		found += e.sweepAllZones(log, b)
	}
	e.progress.sparse = false

	pause := max(upkeepInterval/time.Duration(1+found), batchPause)
	if b.full() || (e.headroom.wanted(now) && e.anyDue()) {
		pause = batchPause
	}
	next := now.Add(pause)
	e.pace.endBatch(b, next)
	return next
}

// sweep logs the deletion of expired items, and returns how many it has found. It ends when the caller has enough, a
// batch is full, no zone is due, or it has seen the given number of buckets.
func (e *expirer) sweep(log Log, buckets int, enough func() bool) (found int) {
	at := &e.progress
	b := beginBatch(e.pending)
	for range buckets {
		if b.full() || !e.anyDue() || enough() {
			break
		}
		if at.bound == 0 {
			e.beginNextZone()
		}
		var inChain int
		at.cursor, inChain = e.sweepChain(log, at.cursor)
		found += inChain
		if at.cursor == 0 || int(at.cursor>>zoneShift) != at.zone {
			at.bound = 0
		}
	}
	return found
}

func (e *expirer) beginNextZone() {
	at := &e.progress
	at.zone = e.table.deadlines.nextDue(at.zone, e.clock.reading)
	at.bound = e.table.deadlines.take(at.zone)
	at.cursor = uint32(at.zone) << zoneShift
}

// sweepBriefly deletes a cache's expired items until the caller has enough, but only while they are easy to find.
func (e *expirer) sweepBriefly(log Log, enough func() bool) {
	b := beginBatch(e.pending)
	for !e.progress.sparse && !b.full() && e.anyDue() && !enough() {
		found := e.sweep(log, briefSweepBuckets, enough)
		e.progress.sparse = found == 0
	}
}

// sweepAllZones goes through the whole index, a piece in each call, whatever the deadlines say. Direct SET needs this,
// since it changes an expiry without a record.
func (e *expirer) sweepAllZones(log Log, b batch) (found int) {
	at := &e.progress
	for i := 0; i < sweepBuckets && !b.full(); i++ {
		var inChain int
		at.fullSweepCursor, inChain = e.sweepChain(log, at.fullSweepCursor)
		found += inChain
		if at.fullSweepCursor == 0 {
			break
		}
	}
	return found
}

// sweepChain sweeps one chain of the index, and returns the next cursor and how many deletions it has logged.
func (e *expirer) sweepChain(log Log, cursor uint32) (next uint32, found int) {
	next = e.table.index.walk(cursor, func(p layout.Pointer, item layout.Item) {
		logged := e.maybeExpire(log, p, item)
		if logged {
			found++
		}
	})
	return next, found
}

// maybeExpire logs the deletion of an item that has expired. An item that has time left gets into its zone's bound.
func (e *expirer) maybeExpire(log Log, p layout.Pointer, item layout.Item) (logged bool) {
	expiry := item.Expiry()
	if expiry == 0 {
		return false
	}
	if !e.clock.expired(expiry) {
		if expiry < e.table.deadlines.zones[e.progress.zone] {
			// In a small index a bucket spans several zones, so the hash has to tell the item's own.
			e.table.noteExpiry(layout.HashKey(item.Key()), expiry)
		}
		return false
	}
	e.progress.reliesOnPending = true
	key := item.Key()
	hash := layout.HashKey(key)
	if e.pending.changes(key, hash) {
		return false
	}
	e.lastDelete = e.pending.appendDelete(log, key, hash, e.table.budget.charge(p.Class()))
	return true
}
