package shard

import (
	"math"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

// init connects the parts of a table that has no limit and holds all keys. A reset must follow.
func (t *table) init(allocate Allocator, seed uint64, shardClock *shardClock, pending *pending) {
	t.regions = regions{allocate: allocate}
	t.arena = arena{regions: &t.regions, segmentPages: maxSegmentPages}
	t.index = index{arena: &t.arena, regions: &t.regions}
	t.leases = itemLeases{arena: &t.arena}
	t.budget = budget{index: &t.index, pending: pending, limit: math.MaxInt64}
	t.digests = digests{index: &t.index, keys: &t.keys}
	t.clock = shardClock
	t.seed = seed
	t.keys = keyRange{span: math.MaxUint32}
}

// reset drops all items and gives their memory back. The settings stay.
func (t *table) reset() {
	t.index.reset()
	t.arena.reset()
	t.regions.reset()
	t.leases.reset()
	t.digests.stopAll()
	if t.direct != nil {
		t.direct.reset()
	}
	if t.cache != nil {
		t.startCache(t.cache.eviction)
	}
	t.deadlines = nil
	t.seed = mem.Mix(t.seed + 1)
	t.budget.itemBytes = 0
	t.dataBytes = 0
	t.expiring = 0
}

// allowDirectSet lets clients overwrite the items. A reset must follow.
func (t *table) allowDirectSet(writers Writers, pending *pending) {
	t.direct = newDirectSet(writers, &t.arena, pending)
	t.regions.writers = writers
	t.digests.directSet = true
}

func (t *table) setLimit(limit uint64) {
	t.budget.limit = int64(limit)
	t.arena.sizeSegmentsFor(limit)
}

// configure takes all settings but the limit.
func (t *table) configure(keyspace *cluster.Keyspace, shard *cluster.Shard) {
	keys := keyRange{first: shard.First, span: shard.Last - shard.First}
	if t.direct != nil {
		t.direct.configure(keyspace, shard)
		if keys != t.keys {
			t.digests.stopAll() // under direct SET, a digest covers only the keys in the range
		}
	}
	t.keys = keys
	t.regions.grace = clock.Stretch(keyspace.Lease)
	if keyspace.Mode == cluster.Cache && t.cache == nil {
		t.startCache(keyspace.Eviction)
	}
}

// startCache begins to order the items for eviction. There may be items already, which came from the disk.
func (t *table) startCache(eviction cluster.Eviction) {
	t.cache = newCache(eviction, &t.arena, &t.leases, &t.budget, t.clock)
	t.budget.overhead = t.cache.overhead
	t.budget.trailer = t.cache.trailer
	t.index.walkAll(func(p layout.Pointer, item layout.Item) {
		t.cache.admit(p, layout.HashKey(item.Key()))
	})
}

// layout returns what a client needs to read the table one-sidedly.
func (t *table) layout() wire.Layout {
	return wire.Layout{Seed: t.seed, Index: t.index.regionKeys(), Data: t.arena.regionKeys()}
}
