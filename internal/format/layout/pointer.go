// Package layout defines the bytes of a shard's memory, which its owner writes and clients read.
// All numbers are little-endian.
package layout

import (
	"slices"

	"github.com/cespare/xxhash/v2"
)

// The limits on what a key holds. A hash counts with its field names and their length prefixes.
const (
	MaxKey   = 16 << 10
	MaxValue = 16 << 20
)

// HashKey places a key. The top 32 bits choose its shard, bits 32 to 47 are its signature too, and the
// low bits choose its bucket.
func HashKey(key []byte) uint64 { return xxhash.Sum64(key) }

// Pointer locates a chunk of a shard's data segments, and tells how many bytes to read. Zero is none.
//
//	| class | segment | offset / 8 |
//	48      40        24           0
type Pointer uint64

// PointerMask covers the bits of a pointer.
const PointerMask = 1<<48 - 1

// MaxSegments bounds the data segments of one copy of a shard.
const MaxSegments = 1 << 16

// NewPointer packs a pointer.
func NewPointer(class Class, segment, offset int) Pointer {
	return Pointer(class)<<40 | Pointer(segment)<<24 | Pointer(offset>>3)
}

// Class returns the size class of the chunk.
func (p Pointer) Class() Class { return Class(p >> 40) }

// Segment returns the number of the chunk's segment.
func (p Pointer) Segment() int { return int(uint16(p >> 24)) }

// Offset returns where in its segment the chunk starts.
func (p Pointer) Offset() int { return int(p&(1<<24-1)) << 3 }

// Class is a chunk size. Sizes step by 8 bytes up to 128, then by an eighth of a power of two up to
// 64 KiB, then by a sixteenth.
type Class uint8

// BucketClass is that of overflow buckets, which have slabs of their own.
const BucketClass Class = 255

var classSizes, classCount = func() (sizes [256]int, count int) {
	count = 1
	for size := HeaderSize; size <= 18<<20; count++ {
		sizes[count] = size
		step := 8
		for step*16 <= size {
			step *= 2
		}
		if size >= 64<<10 {
			step /= 2
		}
		size += step
	}
	sizes[BucketClass] = BucketSize
	return sizes, count
}()

// Size returns the bytes in a chunk of the class, or 0 if there is no such class.
func (c Class) Size() int { return classSizes[c] }

// ClassOf returns the smallest class that holds size bytes, which an item within the limits has.
func ClassOf(size int) Class {
	if size <= 128 {
		return Class((max(size, HeaderSize)-HeaderSize+7)/8 + 1)
	}
	class, _ := slices.BinarySearch(classSizes[:classCount], size)
	return Class(class)
}
