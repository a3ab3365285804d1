package layout

import (
	"math/bits"
	"slices"

	"github.com/cespare/xxhash/v2"
)

// The limits on what a key holds. A hash counts with its field names and their length prefixes.
const (
	MaxKey   = 16 << 10
	MaxValue = 16 << 20
)

// HashKey returns the hash that places a key. Its high half chooses the shard, and its low bits choose the bucket.
//
//	| place on the keyspace's ring | bucket, by as many low bits as the index needs |
//	|              | signature     |                                                |
//	64             48              32                                               0
func HashKey(key []byte) uint64 { return xxhash.Sum64(key) }

// Pointer locates a chunk of a shard's data segments, and tells how many bytes to read. Zero is none.
//
//	| class | segment | offset / 8 |
//	48      40        24           0
type Pointer uint64

const (
	// PointerMask covers the bits of a pointer.
	PointerMask = 1<<pointerBits - 1
	// MaxSegments bounds the data segments of one copy of a shard.
	MaxSegments = 1 << 16

	pointerBits  = 48
	classShift   = 40
	segmentShift = 24
	offsetMask   = 1<<segmentShift - 1

	// Chunks are aligned to 8 bytes, so that a guardian can be loaded and stored atomically.
	alignmentBits = 3
	alignment     = 1 << alignmentBits
)

// NewPointer packs a pointer.
func NewPointer(class Class, segment, offset int) Pointer {
	return Pointer(class)<<classShift | Pointer(segment)<<segmentShift | Pointer(offset>>alignmentBits)
}

// Class returns the size class of the chunk.
func (p Pointer) Class() Class { return Class(p >> classShift) }

// Segment returns the number of the chunk's segment.
func (p Pointer) Segment() int { return int(uint16(p >> segmentShift)) }

// Offset returns where in its segment the chunk starts.
func (p Pointer) Offset() int { return int(p&offsetMask) << alignmentBits }

// Class is a chunk size. Sizes step by 8 bytes up to 128, then by an eighth of a power of two up to
// 64 KiB, then by a sixteenth. There is no class 0, so that no chunk has the pointer 0.
type Class uint8

// BucketClass is the class of overflow buckets, which have slabs of their own.
const BucketClass Class = 255

const (
	smallChunk = 128      // up to this size, classes step by the alignment
	largeChunk = 64 << 10 // from this size on, the steps are finer
	maxChunk   = 18 << 20 // there is room for the largest item below this size
)

var classSizes, classCount = func() (sizes [256]int, count int) {
	count = 1
	for size := HeaderSize; size <= maxChunk; size += stepAfter(size) {
		sizes[count] = size
		count++
	}
	sizes[BucketClass] = BucketSize
	return sizes, count
}()

// stepAfter returns the distance from one chunk size to the next.
func stepAfter(size int) int {
	powerOfTwo := 1 << (bits.Len(uint(size)) - 1)
	if size >= largeChunk {
		return powerOfTwo / 16
	}
	return max(powerOfTwo/8, alignment)
}

// Size returns the bytes in a chunk of the class, or 0 if there is no such class.
func (c Class) Size() int { return classSizes[c] }

// ClassOf returns the smallest class that holds size bytes. There is one for every item within the limits.
func ClassOf(size int) Class {
	if size <= smallChunk {
		return Class((max(size, HeaderSize)-HeaderSize+alignment-1)/alignment + 1)
	}
	class, _ := slices.BinarySearch(classSizes[:classCount], size)
	return Class(class)
}
