package mem

// Queue is first in, first out, and allocates only while it grows. Its users bound its length. The zero value is empty.
type Queue[T any] struct {
	items      []T // a power of two long
	head, tail uint64
}

// Len returns how many items wait.
func (q *Queue[T]) Len() int { return int(q.tail - q.head) }

// At returns the item that has i others before it.
func (q *Queue[T]) At(i int) *T { return &q.items[(q.head+uint64(i))&uint64(len(q.items)-1)] }

// Push adds an item at the back.
func (q *Queue[T]) Push(item T) {
	if n := q.Len(); n == len(q.items) {
		grown := make([]T, max(8, 2*n))
		for i := range n {
			grown[i] = *q.At(i)
		}
		q.items = grown
		q.head = 0
		q.tail = uint64(n)
	}
	*q.At(q.Len()) = item
	q.tail++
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
