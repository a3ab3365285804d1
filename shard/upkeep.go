package shard

import (
	"bytes"
	"time"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/layout"
	"github.com/hydradb/hydradb/internal/record"
	"github.com/hydradb/hydradb/internal/wire"
)

// Each of these bounds one call, so that requests never wait long.
const (
	sweepItems     = 512
	expiryBuckets  = 512
	evictItems     = 256
	evictionProbes = 1 << 14 // buckets
	evictionSample = 8

	upkeepInterval = 100 * time.Millisecond
)

// upkeep is a primary's own work: expiry, eviction and forgetting callers.
type upkeep struct {
	expiryCursor, evictionCursor uint32
	nextExpiry                   clock.Instant
	headroom                     int64           // that a refused write is waiting for
	forgetting                   record.Position // the latest Forget
	evictions                    uint64
}

// Upkeep does a bounded piece of the work that no request asks for, and returns when to call it again.
// Without a log, as on a secondary, it only frees memory.
func (s *Store) Upkeep(now clock.Instant, log Log) clock.Instant {
	next, u := clock.Never, &s.upkeep
	if s.leases.bytes > 0 {
		if next = now.Add(time.Second); s.leases.sweep(sweepItems) {
			next = now
		}
	}
	if log == nil || s.pending.queue.Len() >= maxPending {
		return next
	}
	if len(s.callers.last) > maxCallers && (s.pending.queue.Len() == 0 || s.pending.queue.At(0).Position > u.forgetting) {
		s.draft = record.Record{Kind: record.Forget, Outcome: record.Outcome{Result: int64(s.callers.median())}}
		u.forgetting = s.log(log, 0, 0)
	}
	if u.headroom > 0 {
		if next = now; s.evict(log, nil, u.headroom) || s.index.items == 0 {
			u.headroom = 0
		}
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
		s.upkeep.expiryCursor = s.index.walk(s.upkeep.expiryCursor, func(item layout.Item) {
			if !s.expired(item.Expiry()) {
				return
			}
			if hash := layout.HashKey(item.Key()); s.pending.ofKey(item.Key(), hash) == nil {
				s.discard(log, item.Key(), hash, len(item))
				found++
			}
		})
		if s.upkeep.expiryCursor == 0 {
			break
		}
	}
	return upkeepInterval / time.Duration(1+found)
}

func (s *Store) fits(growth int64) bool { return s.used()+s.pending.growth+growth <= s.limit }

// makeRoom admits an item of the given size that makes the store grow by growth. Dead items under lease do
// not count: their promise is broken before a write is refused.
func (s *Store) makeRoom(log Log, key []byte, size, growth int64) wire.Status {
	switch {
	case growth <= 0 || s.fits(growth):
		return wire.OK
	case !s.evicts || size+int64(s.index.buckets)*layout.BucketSize > s.limit:
		return wire.Full
	case s.evict(log, key, growth):
		return wire.OK
	default:
		s.upkeep.headroom = max(s.upkeep.headroom, growth)
		return wire.Busy
	}
}

// evict logs a bounded number of evictions, not of the spared key, and reports whether growth then fits.
func (s *Store) evict(log Log, spared []byte, growth int64) bool {
	for range evictItems {
		if s.fits(growth) {
			return true
		}
		victim := s.chooseVictim(spared)
		if victim == nil {
			return false
		}
		s.discard(log, victim.Key(), layout.HashKey(victim.Key()), len(victim))
		s.upkeep.evictions++
	}
	return s.fits(growth)
}

// chooseVictim takes the next few items in the index's order, and returns the one whose reads times cost
// are least. Being looked at halves an item's reads, so that popularity fades.
func (s *Store) chooseVictim(spared []byte) (victim layout.Item) {
	var least uint64
	sampled := 0
	consider := func(item layout.Item) {
		key := item.Key()
		if (spared != nil && bytes.Equal(key, spared)) || s.pending.ofKey(key, layout.HashKey(key)) != nil {
			return
		}
		u := usage(item.Usage())
		item.SetUsage(uint32(u.withReads(u.reads() / 2)))
		worth := uint64(u.reads()+1) * uint64(max(item.Cost(), 1))
		if s.expired(item.Expiry()) {
			worth = 0
		}
		if sampled++; victim == nil || worth < least {
			victim, least = item, worth
		}
	}
	for probe := 0; sampled < evictionSample && probe < min(evictionProbes, int(s.index.buckets)); probe++ {
		s.upkeep.evictionCursor = s.index.walk(s.upkeep.evictionCursor, consider)
	}
	return victim
}
