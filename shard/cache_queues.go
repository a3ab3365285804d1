package shard

import "github.com/hydradb/hydradb/internal/format/layout"

const (
	entrySize      = 24
	entriesPerPage = 512
	// noQueue holds the entries that a pending record is about to replace or remove.
	noQueue = 0
)

// entryID numbers the entries from 1, without gaps.
type entryID uint32

// entry is what a cache knows about one item. It lies apart from the item, so that ordering the items
// does not take their cache lines away from readers.
type entry struct {
	place          uint64 // its queue, above the item's pointer
	previous, next entryID
	usage          usage
	stamp          uint32 // the policy's own
}

func (e *entry) item() layout.Pointer { return layout.Pointer(e.place & layout.PointerMask) }

func (e *entry) setItem(p layout.Pointer) { e.place = e.place&^layout.PointerMask | uint64(p) }

func (e *entry) queue() int { return int(e.place >> 48) }

// queues is a table of entries, each in one of some doubly linked lists. It holds no Go pointers, so the
// collector does not look at it.
type queues struct {
	pages []*[entriesPerPage]entry
	count int
	lists []list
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
	*q.at(id) = entry{place: uint64(item)}
	q.insert(id, noQueue, q.lists[noQueue].last, 0)
	return id
}

// remove drops an entry. The last one takes its id, so that the table shrinks with the cache; the result
// is that one's item, if it is another.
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
	if q.count/entriesPerPage+2 < len(q.pages) {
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
	e := q.at(id)
	e.place = uint64(queue)<<48 | uint64(e.item())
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
