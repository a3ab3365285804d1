package layout

import (
	"encoding/binary"
	"math/bits"
)

// A bucket is one cache line: a header and seven slots, filled from the first.
//
//	header  | unused | pointer to the overflow bucket | 0 | one bit for each slot in use |
//	        64       56                               8   7                              0
//	slot    | signature | pointer to the item |
//	        64          48                    0
//
// The index grows and shrinks by linear hashing, one bucket at a time. Its buckets lie in index segments
// that double in size; overflow buckets lie among the items. Nothing in a bucket is trusted: the item proves itself.
const (
	BucketSize  = 64
	BucketSlots = 7

	firstSegmentBuckets = 1024
)

// Bucket is a view of a bucket's bytes.
type Bucket []byte

// Len returns how many slots are in use.
func (b Bucket) Len() int { return bits.OnesCount8(b[0] & (1<<BucketSlots - 1)) }

// Overflow returns the next bucket of the chain, if any.
func (b Bucket) Overflow() Pointer { return Pointer(binary.LittleEndian.Uint64(b) >> 8 & PointerMask) }

// SetHeader stores how many slots are in use, and the next bucket.
func (b Bucket) SetHeader(used int, overflow Pointer) {
	binary.LittleEndian.PutUint64(b, uint64(overflow)<<8|(1<<used-1))
}

// Slot returns slot i.
func (b Bucket) Slot(i int) Slot { return Slot(binary.LittleEndian.Uint64(b[8+8*i:])) }

// SetSlot stores slot i.
func (b Bucket) SetSlot(i int, s Slot) { binary.LittleEndian.PutUint64(b[8+8*i:], uint64(s)) }

// Slot is a pointer with the signature of its key.
type Slot uint64

// NewSlot packs a slot.
func NewSlot(hash uint64, p Pointer) Slot { return Slot(hash>>32<<48) | Slot(p) }

// Matches reports whether the slot has the signature of that hash.
func (s Slot) Matches(hash uint64) bool { return uint16(s>>48) == uint16(hash>>32) }

// Pointer returns where the item is.
func (s Slot) Pointer() Pointer { return Pointer(s & PointerMask) }

// BucketOf returns the bucket of a hash in an index of count buckets, which must be positive.
func BucketOf(hash uint64, count uint32) uint32 {
	mask := uint32(1)<<bits.Len32(count-1) - 1
	if bucket := uint32(hash) & mask; bucket < count {
		return bucket
	}
	return uint32(hash) & (mask >> 1)
}

// LocateBucket returns the index segment of a bucket and its offset there.
func LocateBucket(bucket uint32) (segment, offset int) {
	segment = bits.Len32(bucket / firstSegmentBuckets)
	if segment > 0 {
		bucket -= firstSegmentBuckets << (segment - 1)
	}
	return segment, int(bucket) * BucketSize
}

// IndexSegmentSize returns the bytes in an index segment.
func IndexSegmentSize(segment int) int { return BucketSize * firstSegmentBuckets << max(segment-1, 0) }
