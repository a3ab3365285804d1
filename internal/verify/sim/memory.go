package sim

import "sync"

// A store's first data segment is large and mostly untouched, so runs pass those on.
var spareMemory = sync.Pool{New: func() any { return new(make([]byte, pooledSize)) }}

const pooledSize = 1 << 20

func (w *world) allocate(size int) []byte {
	if size != pooledSize {
		return make([]byte, size)
	}
	memory := spareMemory.Get().(*[]byte)
	w.borrowed = append(w.borrowed, memory)
	return *memory
}

func (w *world) release() {
	for _, memory := range w.borrowed {
		clear(*memory)
		spareMemory.Put(memory)
	}
}
