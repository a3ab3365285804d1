package mem

import (
	"math/bits"
	"sync"
)

// largeBuffer is the size from which buffers are pooled: clearing a new one, and faulting its pages in,
// takes many times as long as filling it.
const largeBuffer = 1 << 20

// buffers holds them by the logarithm of their capacity in eighths, until the collector wants them.
var buffers [8 * 64]sync.Pool

func bufferClass(size int) (class, capacity int) {
	shift := bits.Len(uint(size-1)) - 4
	steps := (size-1)>>shift + 1 // 9 to 16
	return 8*shift + steps - 9, steps << shift
}

// Grow returns b with room for n more bytes. If it needs another buffer for that, it recycles b.
func Grow(b []byte, n int) []byte {
	if cap(b)-len(b) >= n {
		return b
	}
	size := max(len(b)+n, 2*cap(b))
	var grown []byte
	if size >= largeBuffer {
		var class int
		class, size = bufferClass(size)
		if pooled, ok := buffers[class].Get().(*[]byte); ok {
			grown = *pooled
		}
	}
	if grown == nil {
		grown = make([]byte, 0, size)
	}
	grown = append(grown, b...)
	Recycle(b)
	return grown
}

// Recycle takes a buffer that nothing refers to any more.
func Recycle(b []byte) {
	if cap(b) >= largeBuffer {
		if class, capacity := bufferClass(cap(b)); capacity == cap(b) {
			buffers[class].Put(new(b[:0]))
		}
	}
}
