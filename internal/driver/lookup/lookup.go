// Package lookup finds and checks items in a shard's memory by one-sided reads. What it returns was the
// key's value in that memory at some instant of the call; whether that counts is up to the serving lease.
package lookup

import (
	"bytes"
	"slices"

	"github.com/hydradb/hydradb/internal/format/layout"
)

// Memory reads a copy's segments, and reports whether it could.
type Memory interface {
	ReadIndex(dst []byte, segment, offset int) bool
	ReadData(dst []byte, segment, offset int) bool
}

// maxChain bounds the buckets that a search follows: in reused memory a chain may lead anywhere.
const maxChain = 4

// Reader holds the buffers of one lookup at a time.
type Reader struct {
	Memory Memory
	Seed   uint64

	// The item that was found last. It holds the value only if that is not in blocks.
	Item layout.Item
	At   layout.Pointer

	bucket [layout.BucketSize]byte
	edge   []byte
}

// Follow reads the item at p, in one read, and reports whether it is the live item of the key.
func (r *Reader) Follow(key []byte, p layout.Pointer) bool {
	size := layout.MaxHeadSize(key, p.Class().Size())
	r.Item = slices.Grow(r.Item[:0], size)[:size]
	r.At = p
	return size > 0 && r.Memory.ReadData(r.Item, p.Segment(), p.Offset()) &&
		r.Item.Valid(r.Seed, p) && bytes.Equal(r.Item.Key(), key)
}

// Search reads the key's bucket and then its item. False proves nothing: the key may be on the move.
func (r *Reader) Search(key []byte, hash uint64, buckets uint32) bool {
	if buckets == 0 {
		return false
	}
	bucket := layout.Bucket(r.bucket[:])
	segment, offset := layout.LocateBucket(layout.BucketOf(hash, buckets))
	ok := r.Memory.ReadIndex(bucket, segment, offset)
	for chain := 1; ok; chain++ {
		for i := range bucket.Len() {
			if slot := bucket.Slot(i); slot.Matches(hash) && r.Follow(key, slot.Pointer()) {
				return true
			}
		}
		next := bucket.Overflow()
		ok = next != 0 && chain < maxChain && r.Memory.ReadData(bucket, next.Segment(), next.Offset())
	}
	return false
}

// AppendValue adds up to length bytes at offset of the found item's value to dst. Of a value in blocks it
// reads only those that it needs, and fails if their memory has been reused meanwhile.
func (r *Reader) AppendValue(dst []byte, offset, length int64) ([]byte, bool) {
	from, to := layout.Clip(r.Item.ValueSize(), offset, length)
	if !r.Item.InBlocks() {
		return append(dst, r.Item.Value()[from:to]...), true
	}
	grown := slices.Grow(dst, to-from)
	for from < to {
		start := from / layout.BlockSize * layout.BlockSize
		end := to
		if to < r.Item.ValueSize() {
			end -= to % layout.BlockSize
		}
		if start == from && end > from {
			if !r.readBlocks(grown[len(grown):][:end-from], from) {
				return dst, false
			}
			grown = grown[:len(grown)+end-from]
			from = end
			continue
		}
		// A block is checked whole, so one at an edge of the range goes through a buffer of ours.
		end = min(start+layout.BlockSize, r.Item.ValueSize())
		r.edge = slices.Grow(r.edge[:0], layout.BlockSize)[:end-start]
		if !r.readBlocks(r.edge, start) {
			return dst, false
		}
		grown = append(grown, r.edge[from-start:min(to, end)-start]...)
		from = end
	}
	return grown, true
}

func (r *Reader) readBlocks(data []byte, start int) bool {
	return r.Memory.ReadData(data, r.At.Segment(), r.At.Offset()+r.Item.ValueOffset()+start) && r.Item.ValidBlocks(start/layout.BlockSize, data)
}
