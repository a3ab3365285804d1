package shard

import (
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

// largeArenaPages is the size from which a huge page that stays half empty does not matter.
const largeArenaPages = 16 * mem.HugePage / pageSize

// BeginLoad prepares an empty store for about so many items from a disk.
//
// The index gets the size that it would grow to. That saves the splits, and items that come in the order of a walk
// would otherwise all fall into a few buckets. Until EndLoad, memory is also taken in huge pages: each item is a
// random access, and with small pages most of its time goes into translating the address.
func (s *Store) BeginLoad(items int64) error {
	x := &s.index
	for x.items == 0 && int(x.buckets) < bucketsFor(int(items)) && x.buckets < maxBuckets {
		err := x.addBucket()
		if err != nil {
			return err
		}
	}
	left := int(x.buckets) * layout.BucketSize
	for i, region := range x.regions {
		used := min(left, len(x.segments[i]))
		region.Prepare(0, used)
		left -= used
	}
	s.arena.loading = true
	return nil
}

// EndLoad shrinks an index that has been made for too many items.
func (s *Store) EndLoad() {
	s.arena.loading = false
	for before := uint32(0); s.index.buckets != before; s.index.maybeMerge() {
		before = s.index.buckets
	}
}

// prepareAhead asks for the next huge page, whenever a new slab takes the touched pages of a segment across one.
func (a *arena) prepareAhead(home *segment, fresh int) {
	const pagesPerHugePage = mem.HugePage / pageSize
	end := home.touched + fresh
	if a.loading && a.touched >= largeArenaPages && end/pagesPerHugePage != home.touched/pagesPerHugePage {
		from := min(end*pageSize, len(home.memory))
		home.region.Prepare(from, min(from+mem.HugePage, len(home.memory)))
	}
}
