package shard

import (
	"bytes"
	"math/bits"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/verbs"
)

// emptyIndexBytes is what an index shrinks to.
const emptyIndexBytes = layout.BucketSize

// index is the hash table that finds an item by its key. A bucket and its overflow buckets make a chain.
//
// Chains stay dense: a removal fills its hole from the chain's end, and frees an overflow bucket that this empties.
// The index keeps half of its slots free, so that a one-sided reader mostly needs one bucket.
//
// Readers trust nothing in a bucket, since each item proves itself. So changes to the index need no order and no
// fence: a reader that races with a change at worst finds nothing, and asks by message.
type index struct {
	arena   *arena // holds the items and the overflow buckets
	regions *regions

	segments  []indexSegment
	buckets   uint32 // not counting the overflow buckets
	touched   uint32 // how many buckets the system backs
	items     int
	overflows int

	// A split or a merge takes a chain apart into these two, and builds the new chains from them.
	looseSlots     []layout.Slot
	spareOverflows []layout.Pointer
}

type indexSegment struct {
	region Region
	memory []byte
}

// slotRef says where in a chain a slot is. It is good until the next insertion or removal.
type slotRef struct {
	bucket layout.Bucket
	number int
}

func (r slotRef) pointer() layout.Pointer { return r.bucket.Slot(r.number).Pointer() }

func (r slotRef) set(slot layout.Slot) { r.bucket.SetSlot(r.number, slot) }

// reset closes all segments. The overflow buckets go with the arena.
func (x *index) reset() {
	for _, seg := range x.segments {
		seg.region.Close()
	}
	*x = index{arena: x.arena, regions: x.regions}
}

func (x *index) regionKeys() (keys []verbs.Key) {
	for _, seg := range x.segments {
		keys = append(keys, seg.region.Key())
	}
	return keys
}

// resident leaves out the overflow buckets, which lie in the arena.
func (x *index) resident() int64 { return int64(x.touched) * layout.BucketSize }

func (x *index) bucket(number uint32) layout.Bucket {
	segment, offset := layout.LocateBucket(number)
	return x.segments[segment].memory[offset : offset+layout.BucketSize]
}

// chainOf returns the first bucket of the chain for a hash. The index must have buckets.
func (x *index) chainOf(hash uint64) layout.Bucket { return x.bucket(layout.BucketOf(hash, x.buckets)) }

// next returns the next bucket of a chain, or nil.
func (x *index) next(b layout.Bucket) layout.Bucket {
	if p := b.Overflow(); p != 0 {
		return x.arena.chunk(p)
	}
	return nil
}

func (x *index) hashOf(slot layout.Slot) uint64 {
	return layout.HashKey(x.arena.item(slot.Pointer()).Key())
}

// find returns the slot of a key.
func (x *index) find(key []byte, hash uint64) (_ slotRef, exists bool) {
	if x.buckets == 0 {
		return slotRef{}, false
	}
	for b := x.chainOf(hash); b != nil; b = x.next(b) {
		for i := range b.Len() {
			slot := b.Slot(i)
			if slot.Matches(hash) && bytes.Equal(x.arena.item(slot.Pointer()).Key(), key) {
				return slotRef{bucket: b, number: i}, true
			}
		}
	}
	return slotRef{}, false
}

// lookUp returns where a key's item is, or 0.
func (x *index) lookUp(key []byte, hash uint64) layout.Pointer {
	slot, exists := x.find(key, hash)
	if !exists {
		return 0
	}
	return slot.pointer()
}

// guess returns the first item with the bucket and the signature of a hash, or 0.
func (x *index) guess(hash uint64) layout.Pointer {
	if x.buckets == 0 {
		return 0
	}
	for b := x.chainOf(hash); b != nil; b = x.next(b) {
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
	if err := x.push(x.chainOf(hash), layout.NewSlot(hash, p)); err != nil {
		return err
	}
	x.items++
	x.maybeSplit()
	return nil
}

// push adds a slot at the end of a chain.
func (x *index) push(chain layout.Bucket, slot layout.Slot) error {
	last := chain
	for last.Overflow() != 0 {
		last = x.next(last)
	}
	if used := last.Len(); used < layout.BucketSlots {
		last.SetSlot(used, slot)
		last.SetHeader(used+1, 0)
		return nil
	}
	p, err := x.allocateOverflow()
	if err != nil {
		return err
	}
	overflow := layout.Bucket(x.arena.chunk(p))
	overflow.SetSlot(0, slot)
	overflow.SetHeader(1, 0)
	last.SetHeader(layout.BucketSlots, p)
	return nil
}

// remove takes out a slot that find has returned for the hash.
func (x *index) remove(hash uint64, slot slotRef) {
	var beforeLast layout.Bucket
	last := x.chainOf(hash)
	for last.Overflow() != 0 {
		beforeLast = last
		last = x.next(last)
	}
	remaining := last.Len() - 1
	slot.set(last.Slot(remaining))
	last.SetHeader(remaining, 0)
	if remaining == 0 && beforeLast != nil {
		emptied := beforeLast.Overflow()
		beforeLast.SetHeader(layout.BucketSlots, 0)
		x.freeOverflow(emptied)
	}
	x.items--
	x.maybeMerge()
}

func (x *index) allocateOverflow() (layout.Pointer, error) {
	if last := len(x.spareOverflows) - 1; last >= 0 {
		p := x.spareOverflows[last]
		x.spareOverflows = x.spareOverflows[:last]
		return p, nil
	}
	p, err := x.arena.allocate(layout.BucketClass)
	if err != nil {
		return 0, err
	}
	x.overflows++
	return p, nil
}

func (x *index) freeOverflow(p layout.Pointer) {
	layout.Bucket(x.arena.chunk(p)).SetHeader(0, 0) // moveOverflow knows a free chunk by this
	x.arena.free(p)
	x.overflows--
}

// moveOverflow moves the overflow bucket in a chunk to a new chunk. It does nothing if the chunk is free.
func (x *index) moveOverflow(from layout.Pointer) error {
	old := layout.Bucket(x.arena.chunk(from))
	if old.Len() == 0 {
		return nil
	}
	to, err := x.allocateOverflow()
	if err != nil {
		return err
	}
	copy(x.arena.chunk(to), old)
	before := x.chainOf(x.hashOf(old.Slot(0)))
	for before.Overflow() != from {
		before = x.next(before)
	}
	before.SetHeader(layout.BucketSlots, to)
	x.freeOverflow(from)
	return nil
}

// walk visits the items of one chain, from a cursor on. It returns the cursor of the next chain, or 0 after the last.
// The visits must not change the index.
//
// A cursor is the low half of a hash with its bits reversed. In that order each bucket has one range of cursors, and a
// split only cuts that range in two. So a walk from 0 sees each lasting key once, however the index changes between
// the calls, and on whichever copy the walk goes on.
func (x *index) walk(cursor uint32, visit func(layout.Pointer, layout.Item)) (next uint32) {
	if x.buckets == 0 {
		return 0
	}
	number := layout.BucketOf(uint64(bits.Reverse32(cursor)), x.buckets)
	start := bits.Reverse32(number)
	for b := x.bucket(number); b != nil; b = x.next(b) {
		for i := range b.Len() {
			// A cursor from a larger index may lie inside the bucket's range. The keys before it have been seen.
			slot := b.Slot(i)
			if cursor == start || bits.Reverse32(uint32(x.hashOf(slot))) >= cursor {
				visit(slot.Pointer(), x.arena.item(slot.Pointer()))
			}
		}
	}
	cursors := uint64(1) << (32 - x.depthOf(number))
	return start + uint32(cursors)
}

// depthOf returns how many low bits of a hash choose the given bucket.
func (x *index) depthOf(number uint32) int {
	depth := bits.Len32(x.buckets - 1)
	if depth > 0 && number|1<<(depth-1) >= x.buckets {
		return depth - 1 // the bucket has yet to be split in this round
	}
	return depth
}

// walkAll visits every item in one go.
func (x *index) walkAll(visit func(layout.Pointer, layout.Item)) {
	cursor := x.walk(0, visit)
	for cursor != 0 {
		cursor = x.walk(cursor, visit)
	}
}
