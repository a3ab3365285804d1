package mem

import (
	"math/bits"
	"sync"
)

// largeBuffer is the size from which buffers are pooled: clearing a new one, and faulting its pages in,
// takes many times as long as filling it.
const largeBuffer = 1 << 20

// classesPerDoubling sizes of buffers lie between two powers of two, so a buffer wastes an eighth at most.
const classesPerDoubling = 8

// buffers holds the recycled buffers by class, until the collector wants them.
var buffers [classesPerDoubling * 64]sync.Pool

// bufferClass rounds a large size up to the capacity of its class.
func bufferClass(size int) (class, capacity int) {
	// The capacity is from 9 to 16 steps, and a step is a power of two.
	const stepBits = 4
	const fewestSteps = classesPerDoubling + 1
	shift := bits.Len(uint(size-1)) - stepBits
	steps := (size-1)>>shift + 1
	return classesPerDoubling*shift + steps - fewestSteps, steps << shift
}

// Grow returns b with room for n more bytes. If it needs another buffer for that, it recycles b.
func Grow(b []byte, n int) []byte {
	if cap(b)-len(b) >= n {
		return b
	}
	grown := emptyBuffer(max(len(b)+n, 2*cap(b)))
	grown = append(grown, b...)
	Recycle(b)
	return grown
}

// emptyBuffer returns a buffer with a capacity of at least size.
func emptyBuffer(size int) []byte {
	if size < largeBuffer {
		return make([]byte, 0, size)
	}
	class, capacity := bufferClass(size)
	pooled, found := buffers[class].Get().(*[]byte)
	if found {
		return *pooled
	}
	return make([]byte, 0, capacity)
}

// Recycle takes a buffer that nothing refers to any more. It keeps only those whose capacity is that of a class.
func Recycle(b []byte) {
	if cap(b) < largeBuffer {
		return
	}
	class, capacity := bufferClass(cap(b))
	if capacity == cap(b) {
		buffers[class].Put(new(b[:0]))
	}
}
