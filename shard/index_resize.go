package shard

import (
	"math/bits"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

// The index grows and shrinks by linear hashing: one bucket at a time, while readers go on.
const maxBuckets = 1 << 31

// parent returns the bucket that one was split from.
func parent(bucket uint32) uint32 { return bucket &^ (1 << (bits.Len32(bucket) - 1)) }

// bucketsFor returns how many buckets an index has that has grown to so many items.
func bucketsFor(items int) int { return divideUp(2*items, layout.BucketSlots) }

func (x *index) addBucket() error {
	if segment, _ := layout.LocateBucket(x.buckets); segment == len(x.segments) {
		region, err := x.arena.regions.add(x.arena.regions.allocate, layout.IndexSegmentSize(segment))
		if err != nil {
			return err
		}
		x.regions, x.segments = append(x.regions, region), append(x.segments, region.Bytes())
	}
	x.buckets++
	x.touched = max(x.touched, x.buckets)
	return nil
}

// maybeSplit adds a bucket once half of the slots are in use. Without memory for it, chains grow longer.
func (x *index) maybeSplit() {
	added := x.buckets
	if bucketsFor(x.items) <= int(added) || added == maxBuckets || x.addBucket() != nil {
		return
	}
	// Two chains never need more overflow buckets than the one that they came from.
	x.empty(x.bucket(parent(added)))
	for _, slot := range x.moving {
		_ = x.push(x.home(x.hashOf(slot)), slot)
	}
	x.freeSpare()

	// The next split needs these keys, which in a large index are in no cache.
	next := x.bucket(parent(x.buckets))
	for i := range next.Len() {
		item := x.arena.item(next.Slot(i).Pointer())
		mem.Prefetch(&item[layout.HeaderSize-1])
		mem.Prefetch(&item[min(len(item), layout.HeaderSize+16)-1])
	}
}

// maybeMerge takes the last bucket away once there are fewer than two items for each.
func (x *index) maybeMerge() {
	if x.items >= 2*int(x.buckets) || x.buckets == 1 {
		return
	}
	// One chain needs one overflow bucket more than the two that it came from, at most.
	extra, err := x.takeOverflow()
	if err != nil {
		return
	}
	x.spare = append(x.spare, extra)
	x.buckets--
	x.empty(x.bucket(x.buckets))
	for _, slot := range x.moving {
		_ = x.push(x.bucket(parent(x.buckets)), slot)
	}
	x.freeSpare()

	// The last segment starts at its own size. It stays until the index is well below that.
	last := len(x.segments) - 1
	if start := uint32(len(x.segments[last]) / layout.BucketSize); last > 0 && x.buckets <= start/4*3 {
		x.arena.regions.retire(x.regions[last], int64(x.touched-start)*layout.BucketSize)
		x.regions[last] = nil
		x.segments[last] = nil
		x.regions = x.regions[:last]
		x.segments = x.segments[:last]
		x.touched = start
	}
}

// empty takes a chain apart, into moving and spare.
func (x *index) empty(chain layout.Bucket) {
	x.moving = x.moving[:0]
	for b := chain; b != nil; b = x.next(b) {
		for i := range b.Len() {
			x.moving = append(x.moving, b.Slot(i))
		}
		if b.Overflow() != 0 {
			x.spare = append(x.spare, b.Overflow())
		}
	}
	chain.SetHeader(0, 0)
}

func (x *index) freeSpare() {
	for _, p := range x.spare {
		x.giveOverflow(p)
	}
	x.spare = x.spare[:0]
}
