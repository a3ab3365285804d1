package shard

import (
	"bytes"
	"math/bits"

	"github.com/hydradb/hydradb/internal/layout"
)

const maxBuckets = 1 << 31

var bucketClass = layout.ClassOf(layout.BucketSize)

// index is the compact hash table. Chains stay dense: a removal fills its hole from the chain's end and
// frees an overflow bucket that this empties. It keeps half of its slots free, so that a reader mostly
// needs one bucket. A reader that races with a change finds nothing, and asks by message.
type index struct {
	arena     *arena
	regions   []Region
	segments  [][]byte
	buckets   uint32
	items     int
	overflows int

	moving []layout.Slot    // during a split
	spare  []layout.Pointer // during a split
}

// place is a slot in a chain.
type place struct {
	bucket layout.Bucket
	slot   int
}

func (p place) pointer() layout.Pointer { return p.bucket.Slot(p.slot).Pointer() }

func (x *index) bytes() int64 { return int64(int(x.buckets)+x.overflows) * layout.BucketSize }

func (x *index) bucket(number uint32) layout.Bucket {
	segment, offset := layout.LocateBucket(number)
	return x.segments[segment][offset:][:layout.BucketSize]
}

func (x *index) home(hash uint64) layout.Bucket { return x.bucket(layout.BucketOf(hash, x.buckets)) }

func (x *index) next(b layout.Bucket) layout.Bucket {
	if p := b.Overflow(); p != 0 {
		return x.arena.chunk(p)
	}
	return nil
}

func (x *index) find(key []byte, hash uint64) (place, bool) {
	if x.buckets == 0 {
		return place{}, false
	}
	for b := x.home(hash); b != nil; b = x.next(b) {
		for i := range b.Len() {
			if slot := b.Slot(i); slot.Matches(hash) && bytes.Equal(x.arena.item(slot.Pointer()).Key(), key) {
				return place{b, i}, true
			}
		}
	}
	return place{}, false
}

// insert adds a key that is not there. After an error nothing has changed.
func (x *index) insert(hash uint64, p layout.Pointer) error {
	if x.buckets == 0 {
		if err := x.addBucket(); err != nil {
			return err
		}
	}
	if err := x.push(x.home(hash), layout.NewSlot(hash, p)); err != nil {
		return err
	}
	if x.items++; 2*x.items > layout.BucketSlots*int(x.buckets) && x.buckets < maxBuckets {
		x.split()
	}
	return nil
}

func (x *index) push(b layout.Bucket, slot layout.Slot) error {
	for b.Overflow() != 0 {
		b = x.next(b)
	}
	if used := b.Len(); used < layout.BucketSlots {
		b.SetSlot(used, slot)
		b.SetHeader(used+1, 0)
		return nil
	}
	p, err := x.takeOverflow()
	if err != nil {
		return err
	}
	overflow := layout.Bucket(x.arena.chunk(p))
	overflow.SetSlot(0, slot)
	overflow.SetHeader(1, 0)
	b.SetHeader(layout.BucketSlots, p)
	return nil
}

func (x *index) takeOverflow() (p layout.Pointer, err error) {
	if last := len(x.spare) - 1; last >= 0 {
		p, x.spare = x.spare[last], x.spare[:last]
	} else if p, err = x.arena.take(bucketClass); err == nil {
		x.overflows++
	}
	return p, err
}

func (x *index) giveOverflow(p layout.Pointer) {
	x.arena.give(p)
	x.overflows--
}

func (x *index) remove(hash uint64, at place) {
	var before layout.Bucket
	last := x.home(hash)
	for last.Overflow() != 0 {
		before, last = last, x.next(last)
	}
	used := last.Len() - 1
	at.bucket.SetSlot(at.slot, last.Slot(used))
	last.SetHeader(used, 0)
	if used == 0 && before != nil {
		emptied := before.Overflow()
		before.SetHeader(layout.BucketSlots, 0)
		x.giveOverflow(emptied)
	}
	x.items--
}

func (x *index) addBucket() error {
	if segment, _ := layout.LocateBucket(x.buckets); segment == len(x.segments) {
		region, err := x.arena.allocate(layout.IndexSegmentSize(segment))
		if err != nil {
			return err
		}
		x.regions, x.segments = append(x.regions, region), append(x.segments, region.Bytes())
	}
	x.buckets++
	return nil
}

// split adds one bucket, and shares out the chain that it halves. Without memory for it, chains grow longer.
func (x *index) split() {
	added := x.buckets
	if x.addBucket() != nil {
		return
	}
	old := x.bucket(added &^ (1 << (bits.Len32(added) - 1)))
	x.moving = x.moving[:0]
	for b := old; b != nil; b = x.next(b) {
		for i := range b.Len() {
			x.moving = append(x.moving, b.Slot(i))
		}
		if b.Overflow() != 0 {
			x.spare = append(x.spare, b.Overflow())
		}
	}
	old.SetHeader(0, 0)
	for _, slot := range x.moving {
		// Two chains never need more overflow buckets than the one that they came from.
		_ = x.push(x.home(layout.HashKey(x.arena.item(slot.Pointer()).Key())), slot)
	}
	for _, p := range x.spare {
		x.giveOverflow(p)
	}
	x.spare = x.spare[:0]
}

// walk visits the items of one chain, and returns the cursor of the next, or 0 after the last. A cursor is
// the low half of a hash with its bits reversed. In that order a split only cuts a bucket's range in two,
// so a walk from 0 sees each lasting key once, however the index grows and on whichever copy it goes on.
func (x *index) walk(cursor uint32, visit func(layout.Item)) uint32 {
	if x.buckets == 0 {
		return 0
	}
	number := layout.BucketOf(uint64(bits.Reverse32(cursor)), x.buckets)
	depth := bits.Len32(x.buckets - 1)
	if depth > 0 && number|1<<(depth-1) >= x.buckets {
		depth-- // not yet split in this round
	}
	start := bits.Reverse32(number)
	for b := x.bucket(number); b != nil; b = x.next(b) {
		for i := range b.Len() {
			item := x.arena.item(b.Slot(i).Pointer())
			if cursor == start || bits.Reverse32(uint32(layout.HashKey(item.Key()))) >= cursor {
				visit(item)
			}
		}
	}
	return start + uint32(uint64(1)<<(32-depth))
}
