package segments

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/hydradb/hydradb/internal/sys/mem"
	"github.com/hydradb/hydradb/shard"
	"github.com/hydradb/hydradb/verbs"
)

// adapterTimeout bounds each wait for the node's own adapter.
const adapterTimeout = 10 * time.Second

var errSwapFailed = errors.New("the adapter has failed a compare-and-swap for direct SET")

// writableMemory is the [shard.Writers] of one copy, and belongs to that copy's worker.
type writableMemory struct {
	// ctx ends when the node begins to stop.
	ctx     context.Context
	config  Config
	writers *Writers
	source  *source

	// The rest is used only if the adapter does the swaps.

	// loopback connects the worker to its own memory through the adapter. It is open while there are regions.
	loopback *verbs.Conn
	// regions counts the adapterRegions that are open.
	regions int
	// found receives the word that a swap has found.
	found [8]byte
}

// adapterRegion is a region in which the adapter does the swaps.
type adapterRegion struct {
	shard.Region
	memory *writableMemory
	// remote is the region as the loopback connection sees it.
	remote *verbs.Remote
}

// Gone reports whether a writer can certainly write no more.
func (m *writableMemory) Gone(writer uint32) bool { return m.writers.gone(writer) }

// Allocate provides a region that clients may write.
func (m *writableMemory) Allocate(size int) (shard.Region, error) {
	plain, err := m.source.allocate(size, verbs.ReadWrite)
	if err != nil || !m.writers.viaAdapter {
		return plain, err
	}
	region := &adapterRegion{Region: plain, memory: m}
	m.regions++
	region.remote, err = m.attach(plain.Key())
	if err != nil {
		region.Close()
		return nil, fmt.Errorf("reach memory for direct SET through the adapter: %w", err)
	}
	return region, nil
}

// attach opens the loopback connection if need be, and attaches a region to it.
func (m *writableMemory) attach(key verbs.Key) (remote *verbs.Remote, err error) {
	ctx, cancel := context.WithTimeout(m.ctx, adapterTimeout)
	defer cancel()
	if m.loopback == nil {
		m.loopback, err = m.config.Listener.Loopback(ctx, m.source.domain)
		if err != nil {
			return nil, err
		}
	}
	return m.loopback.Attach(ctx, key)
}

// Close closes the loopback connection too, if this is its last region.
func (r *adapterRegion) Close() {
	r.Region.Close()
	memory := r.memory
	memory.regions--
	if memory.regions == 0 && memory.loopback != nil {
		memory.loopback.Close()
		memory.loopback = nil
	}
}

// Swap is a compare-and-swap that is atomic with those of the clients. It returns what it found.
func (m *writableMemory) Swap(region shard.Region, offset int, compare, swap uint64) uint64 {
	if attached, ok := region.(*adapterRegion); ok && m.loopback.Err() == nil {
		op := verbs.Op{
			Code:    verbs.CompareAndSwap,
			Remote:  attached.remote,
			Offset:  offset,
			Data:    m.found[:],
			Compare: compare,
			Swap:    swap,
		}
		if err := m.loopback.Run([]verbs.Op{op}, adapterTimeout); err == nil {
			return binary.LittleEndian.Uint64(m.found[:])
		}
	}
	if m.writers.viaAdapter && m.ctx.Err() == nil {
		m.stopNode()
	}
	return mem.CompareAndSwap(region.Bytes()[offset:], compare, swap)
}

// stopNode follows a failure of the adapter. No guardian can be changed safely any more, so nobody must go on using
// this memory.
func (m *writableMemory) stopNode() {
	m.config.Fail(errors.Join(errSwapFailed, m.loopback.Err()))
	m.loopback.Close()
	m.config.CloseClients()
}
