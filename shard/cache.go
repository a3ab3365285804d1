package shard

import (
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
)

// policy orders a cache's entries. Each method takes constant time.
type policy interface {
	// admit queues the entry of a key that was not there.
	admit(id entryID, hash uint64, cost uint32)
	// use queues an entry anew, after reads or a write.
	use(id entryID, cost uint32)
	// victim returns the entry that should go next. Zero means that it has found none, or none yet.
	victim() entryID
	evicted(id entryID, hash uint64)
	// readTooLate tells of reads of a key that has gone since.
	readTooLate(hash uint64, reads int)
	// removed tells that there is one entry less.
	removed()
	// resident returns the bytes that it holds beside the entries.
	resident() int64
}

// cache is what a store that evicts has beside its items. A store that does not has a nil one.
type cache struct {
	queues
	policy   policy
	recency  *recency // the policy, if it is that
	arena    *arena
	eviction cluster.Eviction
	overhead int64 // bytes for each item
}

func (s *Store) newCache(eviction cluster.Eviction) *cache {
	c := &cache{arena: &s.arena, eviction: eviction, overhead: entrySize}
	switch eviction {
	case cluster.GDWheel:
		c.policy = newGDWheel(&c.queues)
	case cluster.Recency:
		c.recency = newRecency(&c.queues, s)
		s.trailer = layout.StampSize
		c.policy = c.recency
	default:
		c.policy = newPDLA(&c.queues, &s.leases)
		c.overhead += ghostsPerItem * ghostSize
	}
	return c
}

func (c *cache) resident() int64 {
	if c == nil {
		return 0
	}
	return int64(c.count)*entrySize + c.policy.resident()
}

func (c *cache) enrol(p layout.Pointer, hash uint64) {
	item := c.arena.item(p)
	id := c.add(p)
	item.SetUsage(uint32(id))
	c.policy.admit(id, hash, item.Cost())
}

func (c *cache) entryOf(item layout.Item) *entry { return c.at(entryID(item.Usage())) }

func (c *cache) use(item layout.Item) { c.policy.use(entryID(item.Usage()), item.Cost()) }

func (c *cache) drop(item layout.Item) {
	if renumbered := c.remove(entryID(item.Usage())); renumbered != 0 {
		c.arena.item(renumbered).SetUsage(item.Usage())
	}
	c.policy.removed()
}

// pardon queues the entries again that were waiting for pending records.
func (c *cache) pardon() {
	for waiting := &c.lists[noQueue]; waiting.first != 0; {
		c.use(c.arena.item(c.at(waiting.first).item()))
	}
}
