package shard

import (
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// policy orders a cache's entries, by moving them between the [queues]. Each method takes constant time.
type policy interface {
	// admit queues the entry of a new key.
	admit(id entryID, hash uint64, cost uint32)
	// use queues an entry anew, after reads or a write.
	use(id entryID, cost uint32)
	// victim returns the entry that should go next. Zero means that it has found none, or none yet.
	victim() entryID
	// evicted tells that the deletion of a victim is being logged.
	evicted(id entryID, hash uint64)
	// readTooLate tells of reads of a key that has gone since.
	readTooLate(hash uint64, reads int)
	// removed tells that there is one entry less.
	removed()
	// resident returns the bytes that the policy holds beside the entries.
	resident() int64
}

// cache keeps an entry for each item of a store that evicts, in the order of a policy. The two point to each other: the
// entry has the item's pointer, and the item has the entry's id in its usage word.
type cache struct {
	queues
	arena    *arena
	eviction cluster.Eviction
	policy   policy
	recency  *recency // the same as policy if the eviction is recency, and otherwise nil

	overhead int64 // the bytes that the cache and its policy keep for each item
	trailer  int   // the bytes that the policy needs at the end of each item's chunk
}

func newCache(eviction cluster.Eviction, arena *arena, leases *itemLeases, budget *budget, clock *shardClock) *cache {
	c := &cache{arena: arena, eviction: eviction, overhead: entrySize}
	switch eviction {
	case cluster.GDWheel:
		c.policy = newGDWheel(&c.queues)
	case cluster.Recency:
		c.recency = newRecency(&c.queues, arena, budget, clock)
		c.policy = c.recency
		c.trailer = layout.StampSize
	default:
		c.policy = newPDLA(&c.queues, leases)
		c.overhead += ghostsPerItem * ghostSize
	}
	return c
}

// resident returns the bytes that the cache holds beside the items. It may be called on nil.
func (c *cache) resident() int64 {
	if c == nil {
		return 0
	}
	return int64(c.count)*entrySize + c.policy.resident()
}

// bar returns the expiration bar, or 0 under a policy that has none. It may be called on nil.
func (c *cache) bar() wire.Bar {
	if c == nil || c.recency == nil {
		return 0
	}
	return c.recency.bar()
}

func entryIDOf(item layout.Item) entryID { return entryID(item.Usage()) }

func (c *cache) entryOf(item layout.Item) *entry { return c.at(entryIDOf(item)) }

func (c *cache) itemOf(id entryID) layout.Item { return c.arena.item(c.at(id).item()) }

// admit makes an entry for the item of a new key.
func (c *cache) admit(p layout.Pointer, hash uint64) {
	item := c.arena.item(p)
	id := c.add(p)
	item.SetUsage(uint32(id))
	c.policy.admit(id, hash, item.Cost())
}

// use tells the policy that an item has been read or written.
func (c *cache) use(item layout.Item) { c.policy.use(entryIDOf(item), item.Cost()) }

// transfer gives the entry of a key's old item to its new item, which is at p. The reads stay, and the lease does not.
func (c *cache) transfer(old, item layout.Item, p layout.Pointer) {
	item.SetUsage(old.Usage())
	e := c.entryOf(item)
	e.setItem(p)
	e.usage = itemUsage(e.usage.reads())
}

// drop removes the entry of an item.
func (c *cache) drop(item layout.Item) {
	id := entryIDOf(item)
	renumbered := c.remove(id)
	if renumbered != 0 {
		c.arena.item(renumbered).SetUsage(uint32(id))
	}
	c.policy.removed()
}

// hasCandidates reports whether any entry is left that the policy could choose.
func (c *cache) hasCandidates() bool { return c.lists[noQueue].length < c.count }

// requeueVictims gives the entries that were waiting for pending records back to the policy.
func (c *cache) requeueVictims() {
	victims := &c.lists[noQueue]
	for victims.first != 0 {
		c.use(c.itemOf(victims.first))
	}
}
