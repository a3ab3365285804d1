package mem

// Queue is a first-in, first-out queue in a ring buffer. It allocates only to grow and never shrinks, so its users must
// bound its length. It is not safe for concurrent use. The zero value is empty.
type Queue[T any] struct {
	items []T    // its length is a power of two, or 0
	head  uint64 // where the front item is, modulo that length
	tail  uint64 // where the next item goes, likewise
}

// Len returns how many items wait.
func (q *Queue[T]) Len() int { return int(q.tail - q.head) }

// At returns the item that has i others before it. The pointer is valid until the next Push.
func (q *Queue[T]) At(i int) *T { return &q.items[(q.head+uint64(i))&uint64(len(q.items)-1)] }

// Push adds an item at the back.
func (q *Queue[T]) Push(item T) {
	if q.Len() == len(q.items) {
		q.grow()
	}
	*q.At(q.Len()) = item
	q.tail++
}

func (q *Queue[T]) grow() {
	const leastCapacity = 8
	count := q.Len()
	grown := make([]T, max(leastCapacity, 2*count))
	for i := range count {
		grown[i] = *q.At(i)
	}
	q.items = grown
	q.head = 0
	q.tail = uint64(count)
}

// Pop removes the item at the front, which must exist.
func (q *Queue[T]) Pop() T {
	var zero T
	front := q.At(0)
	item := *front
	*front = zero
	q.head++
	return item
}

// PopBack removes the item at the back, which must exist.
func (q *Queue[T]) PopBack() {
	var zero T
	q.tail--
	*q.At(q.Len()) = zero
}
