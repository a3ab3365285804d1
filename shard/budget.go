package shard

import "github.com/hydradb/hydradb/internal/format/layout"

// What counts against the limit must not depend on the order in which the keys came, or a full shard's keys would not
// fit into another shard with the same limit. So a write is charged for the buckets that the index will need once all
// pending records are applied. Overflow buckets are not charged: they come and go as buckets split, and take
// about a byte for each item.

// growth is what some records add to a store. Either number may be negative.
type growth struct {
	bytes int64 // the items' charges
	items int
}

func (g growth) plus(other growth) growth {
	return growth{bytes: g.bytes + other.bytes, items: g.items + other.items}
}

func (g growth) negated() growth { return growth{bytes: -g.bytes, items: -g.items} }

// charge returns what an item of the class counts against the limit, beside the index.
func (s *Store) charge(class layout.Class) int64 {
	if s.cache == nil {
		return slabShapes[class].share
	}
	return slabShapes[class].share + s.cache.overhead
}

// used returns what counts against the limit now.
func (s *Store) used() int64 { return s.usedAfter(growth{}) }

func (s *Store) usedAfter(g growth) int64 {
	buckets := max(int(s.index.buckets), bucketsFor(s.index.items+g.items))
	used := s.itemBytes + g.bytes + int64(buckets)*layout.BucketSize
	if s.cache != nil {
		used += int64(s.index.items) * s.cache.overhead
	}
	return used
}

// fits reports whether the store stays within its limit if it grows by g beyond its pending records.
func (s *Store) fits(g growth) bool { return s.usedAfter(s.pending.growth.plus(g)) <= s.limit }
