package shard

import (
	"bytes"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// maxVictims bounds one call of evict, so that requests never wait long.
	maxVictims = 1024
	// maxVictimsWhenCrowded is the bound while many records are pending. It is enough for a write of the usual size.
	maxVictimsWhenCrowded = 16
	// tierBatchDivisor ends the eviction of a tier at this fraction of the limit, since stamps can gather any number of
	// items in one tier.
	tierBatchDivisor = 32
)

// evictor logs the deletion of the victims that a cache's policy chooses. Mostly a write evicts for itself. The evictor
// works in the background only for a write that needs more than one batch, for a limit that has been lowered, and to
// finish a tier under the policy recency.
type evictor struct {
	table    *table
	clock    *shardClock
	pending  *pending
	headroom *headroom
	expirer  *expirer

	pace      pacer
	evictions uint64 // how many it has ever logged
}

// stepDown gives the victims back to the policy, since their deletions may never be applied.
func (e *evictor) stepDown() {
	e.pace = pacer{}
	if e.table.cache != nil {
		e.table.cache.requeueVictims()
	}
}

// step evicts in the background, and returns when to call it again.
func (e *evictor) step(now clock.Instant, log Log) clock.Instant {
	if e.table.cache == nil {
		return clock.Never
	}
	if !e.pace.ready(now, e.pending) {
		return e.pace.retryAt(now)
	}
	b := beginBatch(e.pending)
	more := e.evictToLimit(log)
	if !more {
		more = e.finishTier(log)
	}
	if !more && b.empty() {
		return clock.Never
	}
	next := now.Add(batchPause)
	if e.headroom.bytes > 0 && !b.empty() {
		next = now // this is the work of a write, which waits for it
	}
	e.pace.endBatch(b, next)
	return next
}

// evictToLimit evicts until the cache is within its limit with the headroom free, and reports whether there is more to
// evict.
func (e *evictor) evictToLimit(log Log) (more bool) {
	if !e.headroom.wanted(e.clock.now) {
		e.headroom.clear()
	}
	enough := e.evict(log, nil, e.headroom.growth, e.table.budget.limit)
	if enough {
		return false
	}
	e.headroom.until = e.clock.now.Add(headroomTime)
	return e.table.cache.hasCandidates()
}

// finishTier goes on with a tier of which a write has evicted the first item, and reports whether there is more of it.
// Only the policy recency has tiers.
func (e *evictor) finishTier(log Log) (more bool) {
	policy := e.table.cache.recency
	if policy == nil || !policy.evictingOldest {
		return false
	}
	limit := e.table.budget.limit
	policy.onlyOldest = true
	enough := e.evict(log, nil, growth{bytes: limit / tierBatchDivisor}, limit)
	policy.onlyOldest = false
	if enough {
		policy.evictingOldest = false
	}
	return policy.evictingOldest
}

// evict logs up to a batch of deletes, of expired keys first and never of the spared key. It reports whether the store
// can then grow by g and stay within the ceiling.
func (e *evictor) evict(log Log, spared []byte, g growth, ceiling int64) bool {
	enough := func() bool { return e.table.budget.projected(g) <= ceiling }
	if enough() {
		return true
	}
	b := beginBatch(e.pending)
	victims := maxVictims
	if e.pending.crowded() {
		victims = maxVictimsWhenCrowded
	} else {
		e.expirer.sweepBriefly(log, enough)
	}

	c := e.table.cache
	var sparedItem layout.Item
	for range victims {
		if b.full() || enough() {
			break
		}
		id := c.policy.victim()
		if id == 0 {
			break
		}
		item := c.itemOf(id)
		if spared != nil && bytes.Equal(item.Key(), spared) {
			sparedItem = item
		} else {
			e.maybeLogEviction(log, id, item.Key())
		}
		c.moveToBack(id, noQueue)
	}
	if sparedItem != nil {
		// The write that spares it may yet be refused, and then no record would bring it back into a queue.
		c.use(sparedItem)
	}
	return enough()
}

// maybeLogEviction logs the deletion of a victim, unless a pending record replaces or removes it anyway.
func (e *evictor) maybeLogEviction(log Log, id entryID, key []byte) {
	hash := layout.HashKey(key)
	if e.pending.changes(key, hash) {
		return
	}
	c := e.table.cache
	c.policy.evicted(id, hash)
	charge := e.table.budget.charge(c.at(id).item().Class())
	e.pending.appendDelete(log, key, hash, charge)
	e.evictions++
}
