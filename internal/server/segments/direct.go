//go:build ignore

package node

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/sys/mem"
	"github.com/hydradb/hydradb/shard"
	"github.com/hydradb/hydradb/verbs"
)

// writers are the client connections that may lock items, in keyspaces with direct SET.
//
// All swaps of a guardian must be atomic with each other, and most adapters' are not with the processor's. So a
// node with such an adapter takes writers only over RDMA, and has the adapter do its own swaps too.
type writers struct {
	overRDMA, viaAdapter bool

	mu      sync.Mutex
	last    uint32
	present map[uint32]bool // not known to be gone
}

func (w *writers) init(atomics verbs.Atomics) {
	_, limited := mem.LockLimit() // the adapter can swap only in memory that is pinned
	w.viaAdapter = atomics == verbs.AdapterAtomics && !limited
	w.overRDMA = w.viaAdapter || atomics == verbs.GlobalAtomics
	w.present = map[uint32]bool{}
}

// providers returns those over which a client may write, as a set of bits.
func (w *writers) providers() verbs.Provider {
	switch {
	case w.viaAdapter:
		return verbs.RDMA
	case w.overRDMA:
		return verbs.RDMA | verbs.SHM | verbs.TCP
	}
	return verbs.SHM | verbs.TCP
}

func (w *writers) enrol() uint32 {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.last = w.last%layout.MaxWriter + 1; w.present[w.last]; {
		w.last = w.last%layout.MaxWriter + 1
	}
	w.present[w.last] = true
	return w.last
}

// watch waits for the end of a writer's connection, which is nil if that never began.
func (w *writers) watch(writer uint32, conn *verbs.Conn) {
	if conn == nil || conn.PeerGone() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.present, writer)
	}
}

func (w *writers) Gone(writer uint32) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return !w.present[writer]
}

// writableMemory is the shard.Writers of one copy, and belongs to its worker.
type writableMemory struct {
	*writers
	node     *Node
	domain   *verbs.Domain
	register func(size int, access verbs.Access) (shard.Region, error)

	loopback *verbs.Conn // while it has regions, if the adapter swaps
	regions  int
	found    [8]byte
}

// swappedRegion is one in which the adapter swaps.
type swappedRegion struct {
	shard.Region
	memory *writableMemory
	remote *verbs.Remote
}

func (m *writableMemory) Allocate(size int) (shard.Region, error) {
	region, err := m.register(size, verbs.ReadWrite)
	if err != nil || !m.viaAdapter {
		return region, err
	}
	ctx, cancel := context.WithTimeout(m.node.ctx, setUpTimeout)
	defer cancel()
	r := &swappedRegion{Region: region, memory: m}
	m.regions++
	if m.loopback == nil {
		m.loopback, err = m.node.listener.Loopback(ctx, m.domain)
	}
	if err == nil {
		r.remote, err = m.loopback.Attach(ctx, region.Key())
	}
	if err != nil {
		r.Close()
		return nil, fmt.Errorf("reach memory for direct SET through the adapter: %w", err)
	}
	return r, nil
}

func (r *swappedRegion) Close() {
	r.Region.Close()
	if m := r.memory; m.regions == 1 && m.loopback != nil {
		m.loopback.Close()
		m.loopback = nil
	}
	r.memory.regions--
}

func (m *writableMemory) Swap(region shard.Region, offset int, compare, swap uint64) uint64 {
	if r, ok := region.(*swappedRegion); ok && m.loopback.Err() == nil {
		op := verbs.Op{Code: verbs.CompareAndSwap, Remote: r.remote, Offset: offset, Data: m.found[:], Compare: compare, Swap: swap}
		if m.loopback.Run([]verbs.Op{op}, setUpTimeout) == nil {
			return binary.LittleEndian.Uint64(m.found[:])
		}
	}
	if m.viaAdapter && m.node.ctx.Err() == nil {
		// No guardian can be changed safely any more, so nobody must go on using this memory.
		m.node.cancel(errors.Join(errors.New("the adapter has failed a compare-and-swap for direct SET"), m.loopback.Err()))
		m.loopback.Close()
		m.node.closeClients()
	}
	return mem.CompareAndSwap(region.Bytes()[offset:], compare, swap)
}
