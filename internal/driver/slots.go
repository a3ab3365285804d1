package driver

import (
	"sync"
	"sync/atomic"

	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// A request by message needs a slot, which is a [call], for as long as it is under way. Each shard has a pool of its
// own, so that the calls which wait for one shard take nothing from the others. A slot is made when it is first
// needed, and stays with its pool.
const (
	// maxCalls bounds the requests under way to one shard. Further callers wait.
	maxCalls = 1024
	// sharedCalls are divided evenly among the shards, if there are too many for each to have maxCalls.
	sharedCalls = 32 * maxCalls
	// maxSlots bounds the slots of all pools, also as shards split. A slot's index is the low part of a request's id.
	maxSlots = 1 << slotBits
	slotBits = 16
	// Every pool can have leastCalls slots, since the last reservedSlots are only for pools that have fewer. That is
	// enough for the most shards that a keyspace can have.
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

// add appends a slot. The caller holds the lock of the [callTable].
func (l *slotList) add(c *call) {
	longer := append(l.all(), c)
	l.list.Store(&longer)
}

// callTable holds all slots of a client, and finds the one that a reply is for.
type callTable struct {
	slots slotList // by index

	// mu guards the two maps, the limits of the pools, and the making of slots.
	mu      sync.Mutex
	byShard map[uint32]*slotPool
	byNode  map[string]*slotPool
}

func newCallTable() *callTable {
	return &callTable{byShard: map[uint32]*slotPool{}, byNode: map[string]*slotPool{}}
}

// poolOfShard returns the pool for requests to the shard with that index, and gives it its share of the slots.
func (t *callTable) poolOfShard(index uint32, shardCount int) *slotPool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byShard[index] == nil {
		t.byShard[index] = newSlotPool(t)
	}
	pool := t.byShard[index]
	pool.limit = min(maxCalls, sharedCalls/shardCount)
	return pool
}

// poolOfNode returns the pool for the client's own questions to a node, such as those for leases. They are never
// repeated, and must get through however many callers wait.
func (t *callTable) poolOfNode(name string) *slotPool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byNode[name] == nil {
		t.byNode[name] = newSlotPool(t)
	}
	return t.byNode[name]
}

// deliver hands a reply to the call that waits for it, if there is one.
func (t *callTable) deliver(from *lane, reply *wire.Reply) {
	slots := t.slots.all()
	index := int(reply.ID % maxSlots)
	if reply.ID >= idStep && index < len(slots) {
		slots[index].maybeAccept(from, reply)
	}
}

// slotPool hands out slots. A caller mostly gets the one that its core has just given back, with no lock.
type slotPool struct {
	table *callTable
	// limit is how many slots the pool may make. The table's lock guards it.
	limit int
	slots slotList
	// recent holds slots that were freed lately. It is only a hint: whoever sets a slot's taken has it.
	recent sync.Pool
	// waiting counts the callers that wait for a slot, and freed wakes them.
	waiting atomic.Int32
	freed   chan struct{}
	retries retryQueue
}

func newSlotPool(table *callTable) *slotPool {
	p := &slotPool{table: table, limit: maxCalls, freed: make(chan struct{}, maxCalls)}
	p.retries.init()
	return p
}

// maybeTake returns a slot, or nil if all are taken. It makes a new one only as a last resort, since a shard has to
// remember each slot that has written to it.
func (p *slotPool) maybeTake() *call {
	for {
		c, found := p.recent.Get().(*call)
		if !found {
			break
		}
		if c.maybeTake() {
			return c
		}
	}
	for _, c := range p.slots.all() {
		if !c.taken.Load() && c.maybeTake() {
			return c
		}
	}
	return p.maybeGrow()
}

// maybeGrow returns a new slot, which is taken, or nil if the pool may have no more.
func (p *slotPool) maybeGrow() *call {
	p.table.mu.Lock()
	defer p.table.mu.Unlock()
	own := len(p.slots.all())
	index := len(p.table.slots.all())
	reservedForOthers := own >= leastCalls && index >= maxSlots-reservedSlots
	if own >= p.limit || index == maxSlots || reservedForOthers {
		return nil
	}
	c := newCall(p, index)
	p.table.slots.add(c)
	p.slots.add(c)
	return c
}

// put takes a slot back from its owner.
func (p *slotPool) put(c *call) {
	c.taken.Store(false)
	p.recent.Put(c)
	if p.waiting.Load() > 0 {
		cpu.Wake(p.freed)
	}
}
