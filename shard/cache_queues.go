package shard

import "github.com/hydradb/hydradb/internal/format/layout"

const (
	entrySize      = 24 // bytes
	entriesPerPage = 512
	// queueShift puts the number of an entry's queue above the bits of its item's pointer.
	queueShift = 48

	// noQueue is the list of the entries that are in none of the policy's queues. Those are the victims that a pending
	// record is about to replace or remove, and for a moment each new entry.
	noQueue = 0
	// firstQueue is the number of the policy's first queue.
	firstQueue = noQueue + 1
)

// entryID numbers the entries from 1, without gaps.
type entryID uint32

// entry is what a cache knows about one item. It lies apart from the item, so that ordering the items
// does not take their cache lines away from readers.
type entry struct {
	queueAndItem   uint64
	previous, next entryID // its neighbours in its queue, or 0 at an end
	usage          itemUsage
	stamp          uint32 // each policy says what it keeps here
}

func (e *entry) item() layout.Pointer { return layout.Pointer(e.queueAndItem & layout.PointerMask) }

func (e *entry) setItem(p layout.Pointer) {
	e.queueAndItem = e.queueAndItem&^layout.PointerMask | uint64(p)
}

func (e *entry) queue() int { return int(e.queueAndItem >> queueShift) }

func (e *entry) setQueue(queue int) { e.queueAndItem = uint64(queue)<<queueShift | uint64(e.item()) }

// queues is a table of entries, each in one of several doubly linked lists. The entries hold no Go pointers, so the
// garbage collector does not look at them.
type queues struct {
	pages []*[entriesPerPage]entry
	count int    // of the entries
	lists []list // by the number of the queue; the policy says how many there are
}

type list struct {
	first, last entryID
	length      int
}

func (q *queues) at(id entryID) *entry { return &q.pages[id/entriesPerPage][id%entriesPerPage] }

// add returns a new entry, in noQueue.
func (q *queues) add(item layout.Pointer) entryID {
	q.count++
	if q.count/entriesPerPage == len(q.pages) {
		q.pages = append(q.pages, new([entriesPerPage]entry))
	}
	id := entryID(q.count)
	*q.at(id) = entry{queueAndItem: uint64(item)}
	q.insert(id, noQueue, q.lists[noQueue].last, 0)
	return id
}

// remove drops an entry. The last entry takes over its id, so that the table shrinks with the cache. The result is
// the item of the entry that has been renumbered, or 0 if the last entry itself was dropped.
func (q *queues) remove(id entryID) (renumbered layout.Pointer) {
	q.unlink(id)
	if last := entryID(q.count); id != last {
		e := q.at(id)
		*e = *q.at(last)
		q.join(e.queue(), e.previous, id)
		q.join(e.queue(), id, e.next)
		renumbered = e.item()
	}
	q.count--
	// One empty page stays, so that a cache of a steady size does not allocate.
	if pagesInUse := q.count/entriesPerPage + 1; len(q.pages) > pagesInUse+1 {
		q.pages[len(q.pages)-1] = nil
		q.pages = q.pages[:len(q.pages)-1]
	}
	return renumbered
}

func (q *queues) moveToBack(id entryID, queue int) {
	q.unlink(id)
	q.insert(id, queue, q.lists[queue].last, 0)
}

func (q *queues) moveToFront(id entryID, queue int) {
	q.unlink(id)
	q.insert(id, queue, 0, q.lists[queue].first)
}

func (q *queues) unlink(id entryID) {
	e := q.at(id)
	q.join(e.queue(), e.previous, e.next)
	q.lists[e.queue()].length--
}

func (q *queues) insert(id entryID, queue int, previous, next entryID) {
	q.at(id).setQueue(queue)
	q.join(queue, previous, id)
	q.join(queue, id, next)
	q.lists[queue].length++
}

// join makes two entries neighbours. Zero stands for an end of the queue.
func (q *queues) join(queue int, previous, next entryID) {
	if previous != 0 {
		q.at(previous).next = next
	} else {
		q.lists[queue].first = next
	}
	if next != 0 {
		q.at(next).previous = previous
	} else {
		q.lists[queue].last = previous
	}
}
