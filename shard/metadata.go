package shard

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// sweepItems bounds one call, so that requests never wait long.
	sweepItems = 512

	upkeepInterval = 100 * time.Millisecond
)

// upkeep is a primary's own work: expiry, eviction, pruning and forgetting callers.
type upkeep struct {
	expiry, eviction, pruning pacer

	headroom    headroom
	forgetting  record.Position // the latest Forget
	clockNote   record.Position // the latest Note of the clock
	pruneCursor uint32
	pruned      bool
}

// Upkeep does a bounded piece of the work that no request asks for, and returns when to call it again.
// Without a log, as on a secondary, it only frees memory and computes digests.
func (s *Store) Upkeep(now clock.Instant, log Log) clock.Instant {
	next := clock.Never
	u := &s.upkeep
	if s.leases.bytes > 0 && s.leases.sweep(sweepItems) {
		next = now
	}
	next = min(next, s.reshape(now), s.regions.release(now))
	if s.leases.bytes > 0 {
		next = min(next, now.Add(time.Second))
	}
	if s.direct != nil {
		next = min(next, s.recoverChunks(now))
	}
	if len(s.digests.walks) > 0 {
		next = min(next, s.advanceDigests(now))
	}
	if log == nil || s.pending.queue.Len() >= maxPending {
		return next
	}
	s.noteClock(log)
	if len(s.callers.last) > maxCallers && !s.pending.holds(u.forgetting) {
		s.draft = record.Record{Kind: record.Forget, Outcome: record.Outcome{Result: int64(s.callers.median())}}
		u.forgetting = s.log(log, 0, growth{})
	}
	if s.expiring > 0 {
		next = min(next, s.expire(now, log))
	}
	if s.cache != nil {
		next = min(next, s.evictAhead(now, log))
	}
	return next
}
