package shard

import (
	"time"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/layout"
	"github.com/hydradb/hydradb/internal/record"
)

const (
	// Each of these bounds one call, so that requests never wait long.
	sweepItems    = 512
	expiryBuckets = 512

	upkeepInterval = 100 * time.Millisecond
)

// upkeep is a primary's own work: expiry, eviction and forgetting callers.
type upkeep struct {
	expiryCursor uint32
	nextExpiry   clock.Instant
	headroom     headroom
	forgetting   record.Position // the latest Forget
	clockNote    record.Position // the latest Note of the clock
	pruneCursor  uint32
	pruned       bool
}

// Upkeep does a bounded piece of the work that no request asks for, and returns when to call it again.
// Without a log, as on a secondary, it only frees memory and computes digests.
func (s *Store) Upkeep(now clock.Instant, log Log) clock.Instant {
	next, u := clock.Never, &s.upkeep
	if s.leases.bytes > 0 && s.leases.sweep(sweepItems) {
		next = now
	}
	if next = min(next, s.reshape(now), s.regions.release(now)); s.leases.bytes > 0 {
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
	if s.cache != nil && (s.keepRoom(log) || s.evictTier(log)) {
		next = now
	}
	if s.expiring > 0 {
		if now >= u.nextExpiry {
			u.nextExpiry = now.Add(s.expire(log))
		}
		next = min(next, u.nextExpiry)
	}
	return next
}

// expire looks through some buckets, and returns a pause that is short while it finds much.
func (s *Store) expire(log Log) time.Duration {
	found := 0
	for range expiryBuckets {
		s.upkeep.expiryCursor = s.index.walk(s.upkeep.expiryCursor, func(p layout.Pointer, item layout.Item) {
			if !s.expired(item.Expiry()) {
				return
			}
			if hash := layout.HashKey(item.Key()); s.pending.ofKey(item.Key(), hash) == nil {
				s.discard(log, item.Key(), hash, s.charge(p.Class()))
				found++
			}
		})
		if s.upkeep.expiryCursor == 0 {
			break
		}
	}
	return upkeepInterval / time.Duration(1+found)
}
