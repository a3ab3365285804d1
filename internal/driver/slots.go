package driver

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// Each shard has slots of its own, so that the calls which wait for one shard take nothing from the others. A slot is
// made when it is first needed, and stays with its pool.
const (
	// maxCalls bounds the requests under way to one shard. Further callers wait.
	maxCalls = 1024
	// sharedCalls are divided evenly among the shards, if there are too many for each to have maxCalls.
	sharedCalls = 32 * maxCalls
	// maxSlots bounds the slots of all pools, also as shards split. A slot's index is the low part of a request's id.
	slotBits = 16
	maxSlots = 1 << slotBits
	// The last reservedSlots are for pools with fewer than leastCalls, which is enough for the most shards there can
	// be.
	leastCalls    = 16
	reservedSlots = 1024 * leastCalls
)

// slotList only grows, and can be read without a lock.
type slotList struct{ list atomic.Pointer[[]*call] }

func (l *slotList) all() []*call {
	if list := l.list.Load(); list != nil {
		return *list
	}
	return nil
}

// add needs the lock of [calls].
func (l *slotList) add(k *call) { l.list.Store(new(append(l.all(), k))) }

// calls holds all slots of a client.
type calls struct {
	slots slotList // by index

	mu      sync.Mutex
	byShard map[uint32]*pool
	byNode  map[string]*pool

	_       [64]byte
	waiting atomic.Int32 // callers that expect a reply soon; it has a cache line to itself, as they all write it
	_       [64]byte
}

func (t *calls) init() {
	t.byShard = map[uint32]*pool{}
	t.byNode = map[string]*pool{}
}

// ofShard returns the pool for the requests to the shard with that index, which is one of so many.
func (t *calls) ofShard(index uint32, shards int) *pool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byShard[index] == nil {
		t.byShard[index] = newPool(t)
	}
	p := t.byShard[index]
	p.limit = min(maxCalls, sharedCalls/shards)
	return p
}

// ofNode returns the pool for the client's own questions to a node, such as those for leases. They are never
// repeated, and must get through however many callers wait.
func (t *calls) ofNode(name string) *pool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byNode[name] == nil {
		t.byNode[name] = newPool(t)
	}
	return t.byNode[name]
}

// pool hands out slots. A caller mostly gets the one that its core has just given back, with no lock.
type pool struct {
	calls   *calls
	limit   int // under the lock of calls
	slots   slotList
	recent  sync.Pool    // only a hint: whoever sets taken has the slot
	waiting atomic.Int32 // for a slot
	freed   chan struct{}
	retries retryQueue
}

func newPool(t *calls) *pool {
	p := &pool{calls: t, limit: maxCalls, freed: make(chan struct{}, maxCalls)}
	p.retries.init()
	return p
}

// tryTake returns a slot, or nil if all are taken. It makes a new one last, to keep the callers few.
func (p *pool) tryTake() *call {
	for hint := p.recent.Get(); hint != nil; hint = p.recent.Get() {
		if k := hint.(*call); k.taken.CompareAndSwap(false, true) {
			return k
		}
	}
	for _, k := range p.slots.all() {
		if !k.taken.Load() && k.taken.CompareAndSwap(false, true) {
			return k
		}
	}
	return p.grow()
}

func (p *pool) grow() *call {
	t := p.calls
	t.mu.Lock()
	defer t.mu.Unlock()
	own := len(p.slots.all())
	index := len(t.slots.all())
	if own >= p.limit || index == maxSlots || (own >= leastCalls && index >= maxSlots-reservedSlots) {
		return nil
	}
	k := &call{
		pool:   p,
		id:     1<<slotBits | uint32(index),
		caller: rand.Uint64() | 1,
		ready:  make(chan struct{}, 1),
		timer:  time.NewTimer(time.Hour),
	}
	k.taken.Store(true)
	t.slots.add(k)
	p.slots.add(k)
	return k
}

// free gives the slot back to its pool.
func (k *call) free() {
	p := k.pool
	k.clear()
	k.taken.Store(false)
	p.recent.Put(k)
	if p.waiting.Load() > 0 {
		cpu.Wake(p.freed)
	}
}
