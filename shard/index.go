package shard

import (
	"bytes"
	"math/bits"

	"github.com/hydradb/hydradb/internal/format/layout"
)

// emptyIndexBytes is what an index shrinks to.
const emptyIndexBytes = layout.BucketSize

// index is the compact hash table. Chains stay dense: a removal fills its hole from the chain's end and
// frees an overflow bucket that this empties. It keeps half of its slots free, so that a reader mostly
// needs one bucket. A reader that races with a change finds nothing, and asks by message.
type index struct {
	arena     *arena
	regions   []Region
	segments  [][]byte
	buckets   uint32
	touched   uint32 // buckets that the system backs
	items     int
	overflows int

	// During a split or a merge:
	moving []layout.Slot
	spare  []layout.Pointer
}

// place is a slot in a chain.
type place struct {
	bucket layout.Bucket
	slot   int
}

func (p place) pointer() layout.Pointer { return p.bucket.Slot(p.slot).Pointer() }

// resident leaves out the overflow buckets, which lie in the arena.
func (x *index) resident() int64 { return int64(x.touched) * layout.BucketSize }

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

// guess returns the first item with the bucket and the signature of a hash, or 0.
func (x *index) guess(hash uint64) layout.Pointer {
	if x.buckets == 0 {
		return 0
	}
	for b := x.home(hash); b != nil; b = x.next(b) {
		for i := range b.Len() {
			if slot := b.Slot(i); slot.Matches(hash) {
				return slot.Pointer()
			}
		}
	}
	return 0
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
	x.items++
	x.maybeSplit()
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
		p = x.spare[last]
		x.spare = x.spare[:last]
	} else if p, err = x.arena.take(layout.BucketClass); err == nil {
		x.overflows++
	}
	return p, err
}

func (x *index) giveOverflow(p layout.Pointer) {
	layout.Bucket(x.arena.chunk(p)).SetHeader(0, 0) // which marks it as free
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
	x.maybeMerge()
}

// moveOverflow puts an overflow bucket into another chunk, unless that at from is free.
func (x *index) moveOverflow(from layout.Pointer) error {
	old := layout.Bucket(x.arena.chunk(from))
	if old.Len() == 0 {
		return nil
	}
	to, err := x.takeOverflow()
	if err != nil {
		return err
	}
	copy(x.arena.chunk(to), old)
	before := x.home(x.hashOf(old.Slot(0)))
	for before.Overflow() != from {
		before = x.next(before)
	}
	before.SetHeader(layout.BucketSlots, to)
	x.giveOverflow(from)
	return nil
}

func (x *index) hashOf(slot layout.Slot) uint64 {
	return layout.HashKey(x.arena.item(slot.Pointer()).Key())
}

// walk visits the items of one chain, and returns the cursor of the next, or 0 after the last. A cursor is
// the low half of a hash with its bits reversed. In that order a split only cuts a bucket's range in two,
// so a walk from 0 sees each lasting key once, however the index changes and on whichever copy it goes on.
func (x *index) walk(cursor uint32, visit func(layout.Pointer, layout.Item)) uint32 {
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
			if slot := b.Slot(i); cursor == start || bits.Reverse32(uint32(x.hashOf(slot))) >= cursor {
				visit(slot.Pointer(), x.arena.item(slot.Pointer()))
			}
		}
	}
	return start + uint32(uint64(1)<<(32-depth))
}
