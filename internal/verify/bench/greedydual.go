package bench

import "container/heap"

// costFunc tells what it costs to miss a record.
type costFunc func(record uint32) uint32

// noCost makes all records alike. With it as the weight, GreedyDual is LRU.
func noCost(uint32) uint32 { return 0 }

// exactCache is a model of a cache that evicts by GreedyDual, with none of the product's approximations. An item that
// is used gets the priority of the last victim, plus its weight. The victim is the item of the lowest priority, and
// among equals the least recently used.
type exactCache struct {
	capacity int
	weight   costFunc

	items priorities
	floor uint64 // the priority of the last victim
	uses  int
}

func exactLRU(capacity int) *exactCache { return exactGreedyDual(capacity, noCost) }

func exactGreedyDual(capacity int, weight costFunc) *exactCache {
	return &exactCache{capacity: capacity, weight: weight}
}

// replay runs a trace on an empty cache, and tallies the GETs that come after the warm-up.
func (c *exactCache) replay(ops []operation, warmUp int, missCost costFunc) (t tally) {
	var lastRecord uint32
	for _, op := range ops {
		lastRecord = max(lastRecord, op.record())
	}
	c.items.indexes = make([]int32, lastRecord+1)

	for i, op := range ops {
		hit := c.use(op.record())
		if i < warmUp || op.isUpdate() {
			continue
		}
		t.gets++
		if !hit {
			t.misses++
			t.missCost += int64(missCost(op.record()))
		}
	}
	return t
}

// use reads or writes a record. Either way the cache holds it afterwards.
func (c *exactCache) use(record uint32) (hit bool) {
	i, hit := c.items.find(record)
	if !hit {
		i = c.makeRoom()
	}
	c.items.put(i, prioritized{priority: c.floor + uint64(c.weight(record)), lastUse: c.uses, record: record})
	c.uses++
	heap.Fix(&c.items, i)
	return hit
}

// makeRoom returns the index in the heap for a new item. If the cache is full, that is the victim's.
func (c *exactCache) makeRoom() int {
	if c.items.Len() < c.capacity {
		c.items.heap = append(c.items.heap, prioritized{})
		return c.items.Len() - 1
	}
	victim := c.items.heap[0]
	c.floor = victim.priority
	c.items.indexes[victim.record] = 0
	return 0
}

type prioritized struct {
	priority uint64
	lastUse  int
	record   uint32
}

// priorities is a heap with the next victim first.
type priorities struct {
	// Interface is nil. It only supplies Push and Pop, which heap.Fix never calls.
	heap.Interface
	heap []prioritized
	// indexes has, for each record, 1 plus its index in the heap, or 0 if it is not there.
	indexes []int32
}

func (p *priorities) find(record uint32) (i int, found bool) {
	return int(p.indexes[record]) - 1, p.indexes[record] != 0
}

func (p *priorities) put(i int, item prioritized) {
	p.heap[i] = item
	p.indexes[item.record] = int32(i + 1)
}

func (p *priorities) Len() int { return len(p.heap) }

func (p *priorities) Less(i, j int) bool {
	a := &p.heap[i]
	b := &p.heap[j]
	return a.priority < b.priority || (a.priority == b.priority && a.lastUse < b.lastUse)
}

func (p *priorities) Swap(i, j int) {
	first := p.heap[i]
	p.put(i, p.heap[j])
	p.put(j, first)
}
