package shard

import "math/bits"

const (
	digitBits  = 6
	wheelSlots = 1 << digitBits
	// The wheels span 36 bits, so that no cost of 32 bits laps the highest wheel.
	wheelCount = 6
	// maxMigrations bounds one search for a victim.
	maxMigrations = 2048
)

// gdWheel is GreedyDual in constant time. An item's priority is its cost above the floor at its last use, and the floor
// is the priority of the last victim. An entry's stamp is the low half of its priority.
//
// An item waits on the wheel of the highest digit in which its priority differs from the floor, in that digit's slot.
// When the floor enters a slot of a higher wheel, the items there migrate to lower wheels. Each item migrates five
// times at most.
type gdWheel struct {
	*queues
	floor     uint64
	occupied  [wheelCount]uint64 // a bit for each slot that may hold items
	migrating int                // the queue that the floor has entered, until it is empty; otherwise noQueue
}

func newGDWheel(q *queues) *gdWheel {
	q.lists = make([]list, firstQueue+wheelCount*wheelSlots)
	return &gdWheel{queues: q}
}

func queueOfSlot(wheel, slot int) int { return firstQueue + wheel*wheelSlots + slot }

// digit returns the slot of a priority on a wheel.
func digit(priority uint64, wheel int) int {
	return int((priority >> (wheel * digitBits)) % wheelSlots)
}

func (g *gdWheel) admit(id entryID, _ uint64, cost uint32) { g.use(id, cost) }

func (g *gdWheel) use(id entryID, cost uint32) {
	g.at(id).stamp = uint32(g.floor) + max(cost, 1)
	queue := g.occupySlot(id)
	g.moveToBack(id, queue)
}

// occupySlot marks the slot where an entry belongs as occupied, and returns its queue.
func (g *gdWheel) occupySlot(id entryID) (queue int) {
	aboveFloor := g.at(id).stamp - uint32(g.floor)
	priority := g.floor + uint64(aboveFloor)
	highestDifference := bits.Len64((priority^g.floor)|1) - 1
	wheel := min(highestDifference/digitBits, wheelCount-1)
	slot := digit(priority, wheel)
	g.occupied[wheel] |= 1 << slot
	return queueOfSlot(wheel, slot)
}

func (g *gdWheel) victim() entryID {
	for range maxMigrations {
		if last := g.lists[g.migrating].last; g.migrating != noQueue && last != 0 {
			// Migrating from the back to the front keeps the order, so that the oldest of equals goes first.
			queue := g.occupySlot(last)
			g.moveToFront(last, queue)
			continue
		}
		wheel, queue := g.raiseFloor()
		g.migrating = noQueue
		if queue == noQueue {
			return 0
		}
		if wheel == 0 {
			return g.lists[queue].first
		}
		g.migrating = queue
	}
	return 0
}

// raiseFloor raises the floor to the next slot that holds items, and returns its wheel and its queue, or noQueue.
func (g *gdWheel) raiseFloor() (wheel, queue int) {
	for wheel := range wheelCount {
		current := digit(g.floor, wheel)
		for g.occupied[wheel] != 0 {
			ahead := bits.TrailingZeros64(bits.RotateLeft64(g.occupied[wheel], -current))
			slot := (current + ahead) % wheelSlots
			if queue := queueOfSlot(wheel, slot); g.lists[queue].length > 0 {
				shift := wheel * digitBits
				g.floor = (g.floor>>shift + uint64(ahead)) << shift
				return wheel, queue
			}
			g.occupied[wheel] &^= 1 << slot
		}
	}
	return 0, noQueue
}

func (*gdWheel) evicted(entryID, uint64) {}
func (*gdWheel) readTooLate(uint64, int) {}
func (*gdWheel) removed()                {}
func (*gdWheel) resident() int64         { return 0 }
