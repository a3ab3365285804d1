package shard

import "math/bits"

const (
	digitBits  = 6
	wheelSlots = 1 << digitBits
	// The wheels span 36 bits, so that no cost of 32 laps the highest.
	wheelCount = 6
	// migrateItems bounds one search for a victim.
	migrateItems = 2048
)

// gdWheel is GreedyDual in constant time. An item's priority is its cost above the floor at its last use,
// and the floor is the priority of the last victim. The item waits on the wheel of the highest digit in
// which its priority differs from the floor, in that digit's slot. When the floor enters a slot of a higher
// wheel, the items there migrate to lower ones, as each does five times at most.
type gdWheel struct {
	*queues
	floor     uint64
	occupied  [wheelCount]uint64 // a bit for each slot that may hold items
	migrating int                // the queue that the floor has entered, until that is empty
}

func newGDWheel(q *queues) *gdWheel {
	q.lists = make([]list, queueOfSlot(wheelCount, 0))
	return &gdWheel{queues: q}
}

func queueOfSlot(wheel, slot int) int { return noQueue + 1 + wheel*wheelSlots + slot }

func (g *gdWheel) admit(id entryID, _ uint64, cost uint32) { g.use(id, cost) }

func (g *gdWheel) use(id entryID, cost uint32) {
	g.at(id).stamp = uint32(g.floor) + max(cost, 1)
	g.moveToBack(id, g.occupy(id))
}

// occupy returns the queue for an entry, whose stamp is the low half of its priority.
func (g *gdWheel) occupy(id entryID) int {
	priority := g.floor + uint64(g.at(id).stamp-uint32(g.floor))
	wheel := min((bits.Len64(priority^g.floor|1)-1)/digitBits, wheelCount-1)
	slot := int(priority >> (wheel * digitBits) % wheelSlots)
	g.occupied[wheel] |= 1 << slot
	return queueOfSlot(wheel, slot)
}

func (g *gdWheel) victim() entryID {
	for range migrateItems {
		if last := g.lists[g.migrating].last; g.migrating != noQueue && last != 0 {
			g.moveToFront(last, g.occupy(last)) // back to front, so that the oldest of equals goes first
			continue
		}
		wheel, queue := g.turn()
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

// turn raises the floor to the next slot that holds items, and returns that.
func (g *gdWheel) turn() (wheel, queue int) {
	for wheel := range wheelCount {
		shift := wheel * digitBits
		for hand := int(g.floor >> shift % wheelSlots); g.occupied[wheel] != 0; {
			ahead := bits.TrailingZeros64(bits.RotateLeft64(g.occupied[wheel], -hand))
			slot := (hand + ahead) % wheelSlots
			if queue := queueOfSlot(wheel, slot); g.lists[queue].length > 0 {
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

func (*gdWheel) removed() {}

func (*gdWheel) resident() int64 { return 0 }
