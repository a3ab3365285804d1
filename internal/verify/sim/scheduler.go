package sim

import (
	"container/heap"
	"math"
	"time"

	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// forever is a time that no run reaches.
const forever = time.Duration(math.MaxInt64)

// scheduler runs events in the order of their times, and those of one time in the order in which they were scheduled.
// So the order is total, and the same in every replay. Time stands still during an event, and never goes back.
type scheduler struct {
	// now is the true time. The code under test sees only the clocks of its host.
	now    time.Duration
	events eventQueue
	lastID uint64
}

// newID returns a number that is greater than all that it has returned before.
func (s *scheduler) newID() uint64 {
	s.lastID++
	return s.lastID
}

// after schedules an event.
func (s *scheduler) after(d time.Duration, run func()) {
	invariant.Check(d >= 0, "no event is scheduled in the past")
	s.events.push(event{at: s.now + d, order: s.newID(), run: run})
}

// runUntil runs events until a condition holds or some time has passed, and reports whether the condition holds.
func (s *scheduler) runUntil(limit time.Duration, done func() bool) bool {
	end := s.now + limit
	for !done() {
		if len(s.events) == 0 || s.events[0].at > end {
			s.now = end
			return false
		}
		next := s.events.pop()
		s.now = next.at
		next.run()
	}
	return true
}

func (s *scheduler) runFor(d time.Duration) { s.runUntil(d, func() bool { return false }) }

type event struct {
	at    time.Duration
	order uint64
	run   func()
}

// eventQueue is a heap with the next event first.
type eventQueue []event

func (q *eventQueue) push(e event) {
	*q = append(*q, e)
	heap.Push(q, nil)
}

func (q *eventQueue) pop() event {
	heap.Pop(q) // This moves the first event to the end.
	last := len(*q) - 1
	e := (*q)[last]
	*q = (*q)[:last]
	return e
}

func (q eventQueue) Len() int { return len(q) }

func (q eventQueue) Less(i, j int) bool {
	return q[i].at < q[j].at || (q[i].at == q[j].at && q[i].order < q[j].order)
}

func (q eventQueue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }

// Push and Pop leave it to push and pop to resize the slice, since an event would have to be allocated to pass as any.
func (q *eventQueue) Push(any) {}
func (q *eventQueue) Pop() any { return nil }
