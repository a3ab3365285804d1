package bench

import (
	"container/heap"
	"slices"
)

// greedyDual replays a trace on an exact cache of so many items, and tallies it after the warm-up. Items are
// ranked by weight, and misses cost price. Without a weight, that is LRU.
func greedyDual(ops []operation, warmUp, capacity int, weight, price func(record uint32) uint32) (t tally) {
	h := &priorities{places: make([]int32, slices.Max(withoutUpdates(ops))+1)}
	var floor uint64
	for i, op := range ops {
		record := uint32(op &^ update)
		place := int(h.places[record]) - 1
		if i >= warmUp && op&update == 0 {
			t.gets++
			if place < 0 {
				t.misses, t.missCost = t.misses+1, t.missCost+int64(price(record))
			}
		}
		switch {
		case place >= 0:
		case len(h.items) < capacity:
			place, h.items = len(h.items), append(h.items, prioritized{})
		default:
			place = 0
			floor = h.items[0].priority
			h.places[h.items[0].record] = 0
		}
		h.items[place] = prioritized{priority: floor, used: i, record: record}
		h.places[record] = int32(place + 1)
		if weight != nil {
			h.items[place].priority += uint64(weight(record))
		}
		heap.Fix(h, place)
	}
	return t
}

func withoutUpdates(ops []operation) []operation {
	records := slices.Clone(ops)
	for i := range records {
		records[i] &^= update
	}
	return records
}

type prioritized struct {
	priority uint64
	used     int
	record   uint32
}

// priorities is a heap that changes only by heap.Fix.
type priorities struct {
	heap.Interface
	items  []prioritized
	places []int32 // by record, from 1
}

func (h *priorities) Len() int { return len(h.items) }

func (h *priorities) Less(i, j int) bool {
	a := &h.items[i]
	b := &h.items[j]
	return a.priority < b.priority || (a.priority == b.priority && a.used < b.used)
}

func (h *priorities) Swap(i, j int) {
	h.items[i], h.items[j] = h.items[j], h.items[i]
	h.places[h.items[i].record], h.places[h.items[j].record] = int32(i+1), int32(j+1)
}
