package layout

import (
	"encoding/binary"
	"math/bits"
)

// Bucket is a view of a bucket of the index. It is one cache line: a header and seven slots, which are filled from the
// first. No checksum covers it. A reader that is misled by a bucket finds an item that does not check, or none.
//
//	0        8        16            56       64
//	┌────────┬────────┬─── ─ ─ ─ ───┬────────┐
//	│ header │ slot 0 │             │ slot 6 │
//	└────────┴────────┴─── ─ ─ ─ ───┴────────┘
//
//	header  | unused | pointer to the overflow bucket | 0 | one bit for each slot in use |
//	        64       56                               8   7                              0
//
// The index grows and shrinks by linear hashing, one bucket at a time. Its buckets lie in index segments that double in
// size. Overflow buckets lie among the items.
type Bucket []byte

const (
	// BucketSize is the length of a bucket.
	BucketSize = 64
	// BucketSlots is how many slots a bucket has.
	BucketSlots = 7

	bucketHeaderSize = 8
	slotSize         = 8
	slotsInUseMask   = 1<<BucketSlots - 1
	overflowShift    = 8

	// firstSegmentBuckets is the size of the first index segment, and of the second.
	firstSegmentBuckets = 1024
)

// Len returns how many slots are in use.
func (b Bucket) Len() int { return bits.OnesCount8(b[0] & slotsInUseMask) }

// Overflow returns the next bucket of the chain, or 0.
func (b Bucket) Overflow() Pointer {
	return Pointer(binary.LittleEndian.Uint64(b) >> overflowShift & PointerMask)
}

// SetHeader stores how many slots are in use, and the next bucket.
func (b Bucket) SetHeader(used int, overflow Pointer) {
	binary.LittleEndian.PutUint64(b, uint64(overflow)<<overflowShift|(1<<used-1))
}

// Slot returns slot i.
func (b Bucket) Slot(i int) Slot {
	return Slot(binary.LittleEndian.Uint64(b[bucketHeaderSize+slotSize*i:]))
}

// SetSlot stores slot i.
func (b Bucket) SetSlot(i int, s Slot) {
	binary.LittleEndian.PutUint64(b[bucketHeaderSize+slotSize*i:], uint64(s))
}

// Slot is a pointer with the signature of its key, which saves most reads of other keys' items.
//
//	| signature | pointer to the item |
//	64          48                    0
type Slot uint64

func signature(hash uint64) uint16 { return uint16(hash >> 32) }

// NewSlot packs a slot.
func NewSlot(hash uint64, p Pointer) Slot { return Slot(signature(hash))<<pointerBits | Slot(p) }

// Matches reports whether the slot has the signature of that hash.
func (s Slot) Matches(hash uint64) bool { return uint16(s>>pointerBits) == signature(hash) }

// Pointer returns where the item is.
func (s Slot) Pointer() Pointer { return Pointer(s & PointerMask) }

// BucketOf returns the bucket of a hash in an index of count buckets, which must be positive.
func BucketOf(hash uint64, count uint32) uint32 {
	mask := uint32(1)<<bits.Len32(count-1) - 1
	if bucket := uint32(hash) & mask; bucket < count {
		return bucket
	}
	// That bucket does not exist yet, so the key is still in the bucket that it will be split from.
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
