package shard

import "github.com/hydradb/hydradb/internal/format/layout"

// budget counts what a store uses of its memory limit. That is what its items need, and not what the system backs,
// which also has dead items and free chunks in it.
//
// The count must not depend on the order in which the keys came, or a full shard's keys would not fit into another
// shard with the same limit. So a write is charged for the buckets that the index will need once all pending records
// are applied. Overflow buckets are not charged: they come and go as buckets split, and take about a byte for each
// item.
type budget struct {
	index   *index
	pending *pending

	limit     int64
	itemBytes int64 // the items' shares of their slabs
	overhead  int64 // the bytes that a cache keeps elsewhere for each item
	trailer   int   // the bytes that a cache keeps at the end of each item's chunk
}

// growth is what some records add to a store. Either number may be negative.
type growth struct {
	bytes int64 // the items' charges
	items int
}

func (g growth) plus(other growth) growth {
	return growth{bytes: g.bytes + other.bytes, items: g.items + other.items}
}

func (g growth) minus(other growth) growth {
	return growth{bytes: g.bytes - other.bytes, items: g.items - other.items}
}

// classFor returns the class of the chunk that an item takes.
func (b *budget) classFor(key []byte, c *layout.Content) layout.Class {
	return layout.ClassOf(layout.ItemSize(key, c) + b.trailer)
}

// charge returns what an item of the class counts against the limit, beside the index.
func (b *budget) charge(class layout.Class) int64 { return slabShapes[class].share + b.overhead }

// used returns what counts against the limit now.
func (b *budget) used() int64 { return b.usedAfter(growth{}) }

func (b *budget) usedAfter(g growth) int64 {
	buckets := max(int(b.index.buckets), bucketsFor(b.index.items+g.items))
	indexBytes := int64(buckets) * layout.BucketSize
	cacheBytes := int64(b.index.items) * b.overhead
	return b.itemBytes + g.bytes + indexBytes + cacheBytes
}

// projected returns what will count against the limit if the store grows by g beyond its pending records.
func (b *budget) projected(g growth) int64 { return b.usedAfter(b.pending.growth.plus(g)) }

// fits reports whether the store stays within its limit if it grows by g beyond its pending records.
func (b *budget) fits(g growth) bool { return b.projected(g) <= b.limit }
