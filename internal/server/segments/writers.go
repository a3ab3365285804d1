package segments

import (
	"sync"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/sys/mem"
	"github.com/hydradb/hydradb/verbs"
)

// Writers are the client connections that may lock items, in keyspaces with direct SET. Each has a number, which it
// puts into the guardian of an item that it locks. Any goroutine may call the methods.
//
// All swaps of a guardian must be atomic with each other, and most adapters' are not with the processor's. So a
// node with such an adapter takes writers only over RDMA, and has the adapter do its own swaps too.
type Writers struct {
	// overRDMA says that clients may write over RDMA.
	overRDMA bool
	// viaAdapter says that every swap must go through the adapter.
	viaAdapter bool

	// mu guards all that follows.
	mu sync.Mutex
	// last is the number that was given out last.
	last uint32
	// present has the writers that are not known to be gone. Their numbers are not given out again.
	present map[uint32]bool
}

func newWriters(atomics verbs.Atomics) *Writers {
	_, limited := mem.LockLimit() // the adapter can swap only in memory that is pinned
	viaAdapter := atomics == verbs.AdapterAtomics && !limited
	return &Writers{
		overRDMA:   viaAdapter || atomics == verbs.GlobalAtomics,
		viaAdapter: viaAdapter,
		present:    map[uint32]bool{},
	}
}

// Providers returns those over which a client may write, as a set of bits.
func (w *Writers) Providers() verbs.Provider {
	switch {
	case w.viaAdapter:
		return verbs.RDMA
	case w.overRDMA:
		return verbs.RDMA | verbs.SHM | verbs.TCP
	}
	return verbs.SHM | verbs.TCP
}

// Add returns the number of a new writer, which is never 0. The caller must pass it to [Writers.RemoveWhenGone].
func (w *Writers) Add() (writer uint32) {
	w.mu.Lock()
	defer w.mu.Unlock()
	writer = nextWriter(w.last)
	for w.present[writer] {
		writer = nextWriter(writer)
	}
	w.last = writer
	w.present[writer] = true
	return writer
}

// nextWriter counts from 1 to layout.MaxWriter, and then starts again.
func nextWriter(writer uint32) uint32 { return writer%layout.MaxWriter + 1 }

// RemoveWhenGone waits for the end of a writer's connection, which is nil if it never began. Unless that end proves
// that the writer can change no more memory, the writer stays present, and its locks are not broken.
func (w *Writers) RemoveWhenGone(writer uint32, conn *verbs.Conn) {
	if conn != nil {
		gone := conn.PeerGone()
		if !gone {
			return
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.present, writer)
}

func (w *Writers) gone(writer uint32) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return !w.present[writer]
}
