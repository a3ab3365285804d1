package shard

import (
	"math/bits"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// The index grows and shrinks by linear hashing: one bucket at a time, while readers go on.

const (
	maxBuckets = 1 << 31
	// The index grows to keep this many slots for each item.
	slotsPerItem = 2
	// It shrinks when it has fewer than this many items for each bucket.
	minItemsPerBucket = 2
)

// parent returns the bucket that the given bucket was split from.
func parent(bucket uint32) uint32 { return bucket &^ (1 << (bits.Len32(bucket) - 1)) }

// bucketsFor returns how many buckets an index has once it has grown to that many items.
func bucketsFor(items int) int { return divideUp(slotsPerItem*items, layout.BucketSlots) }

// addBucket adds an empty bucket, and moves no keys.
func (x *index) addBucket() error {
	if segment, _ := layout.LocateBucket(x.buckets); segment == len(x.segments) {
		region, err := x.regions.addIndexSegment(layout.IndexSegmentSize(segment))
		if err != nil {
			return err
		}
		x.segments = append(x.segments, indexSegment{region: region, memory: region.Bytes()})
	}
	x.buckets++
	x.touched = max(x.touched, x.buckets)
	return nil
}

// maybeSplit adds a bucket if the index is too full, and moves its share of its parent's keys there.
func (x *index) maybeSplit() {
	added := x.buckets
	if bucketsFor(x.items) <= int(added) || added == maxBuckets {
		return
	}
	if err := x.addBucket(); err != nil {
		return // without memory, the chains grow longer instead
	}
	x.takeApart(x.bucket(parent(added)))
	for _, slot := range x.looseSlots {
		err := x.push(x.chainOf(x.hashOf(slot)), slot)
		invariant.Check(err == nil, "two chains need no more overflow buckets than the chain that they came from")
	}
	x.freeSpareOverflows()

	// The next split needs these keys, which in a large index are in no cache of the processor.
	x.prefetchKeys(x.bucket(parent(x.buckets)))
}

// maybeMerge takes the last bucket away if the index is too empty, and moves its keys back to its parent.
func (x *index) maybeMerge() {
	if x.items >= minItemsPerBucket*int(x.buckets) || x.buckets == 1 {
		return
	}
	extra, err := x.allocateOverflow()
	if err != nil {
		return
	}
	x.spareOverflows = append(x.spareOverflows, extra)
	x.buckets--
	x.takeApart(x.bucket(x.buckets))
	for _, slot := range x.looseSlots {
		err := x.push(x.bucket(parent(x.buckets)), slot)
		invariant.Check(err == nil, "a chain needs at most one overflow bucket more than the two that it came from")
	}
	x.freeSpareOverflows()
	x.maybeRetireSegment()
}

// maybeRetireSegment gives up the last segment once the index is a quarter below its start. With that margin, an index
// that hovers around the start does not add and retire the segment again and again.
func (x *index) maybeRetireSegment() {
	last := len(x.segments) - 1
	// Segments double in size, so each but the first starts at the bucket whose number is its size.
	start := uint32(len(x.segments[last].memory) / layout.BucketSize)
	if last == 0 || x.buckets > start/4*3 {
		return
	}
	x.regions.retire(x.segments[last].region, int64(x.touched-start)*layout.BucketSize)
	x.segments[last] = indexSegment{}
	x.segments = x.segments[:last]
	x.touched = start
}

// takeApart empties a chain into looseSlots and spareOverflows.
func (x *index) takeApart(chain layout.Bucket) {
	x.looseSlots = x.looseSlots[:0]
	for b := chain; b != nil; b = x.next(b) {
		for i := range b.Len() {
			x.looseSlots = append(x.looseSlots, b.Slot(i))
		}
		if b.Overflow() != 0 {
			x.spareOverflows = append(x.spareOverflows, b.Overflow())
		}
	}
	chain.SetHeader(0, 0)
}

func (x *index) freeSpareOverflows() {
	for _, p := range x.spareOverflows {
		x.freeOverflow(p)
	}
	x.spareOverflows = x.spareOverflows[:0]
}

// presize gives an empty index the buckets for that many items, and has the system back them.
func (x *index) presize(items int) error {
	for x.items == 0 && int(x.buckets) < bucketsFor(items) && x.buckets < maxBuckets {
		if err := x.addBucket(); err != nil {
			return err
		}
	}
	left := int(x.buckets) * layout.BucketSize
	for _, seg := range x.segments {
		used := min(left, len(seg.memory))
		seg.region.Prepare(0, used)
		left -= used
	}
	return nil
}

// shrinkToFit merges buckets for as long as the index is too empty.
func (x *index) shrinkToFit() {
	for {
		before := x.buckets
		x.maybeMerge()
		if x.buckets == before {
			return
		}
	}
}
