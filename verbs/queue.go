package verbs

import (
	"fmt"
	"sync"
	"sync/atomic"
)

// Code says what an operation does.
type Code uint8

// The operations.
const (
	Read Code = iota
	Write
	// CompareAndSwap works on an aligned little-endian word, and puts the value that it found into Data.
	CompareAndSwap
)

// Op is one operation on a peer's memory.
type Op struct {
	Code Code
	// Doorbell makes a WRITE wake the region's owner, if it is armed.
	Doorbell bool
	Remote   *Remote
	Offset   int
	// Data is any memory. A WRITE has taken its bytes when Post returns; the others fill it by completion.
	Data          []byte
	Compare, Swap uint64
	// ID is what Poll reports once the operation is complete. A WRITE with the ID 0 asks for no report.
	ID uint64
}

func (op *Op) check(c *Conn) error {
	switch r := op.Remote; {
	case r == nil || r.conn != c:
		return fmt.Errorf("%w: the region was not attached on this connection", ErrAccess)
	case op.Code > CompareAndSwap:
		return fmt.Errorf("%w: unknown operation %d", ErrAccess, op.Code)
	case !r.holds(op.Offset, len(op.Data)):
		return fmt.Errorf("%w: %d bytes at %d in a region of %d", ErrAccess, len(op.Data), op.Offset, r.size)
	case op.Code != Read && r.access != ReadWrite:
		return fmt.Errorf("%w: the region is read-only", ErrAccess)
	case op.Code == CompareAndSwap && (len(op.Data) != 8 || op.Offset%8 != 0):
		return fmt.Errorf("%w: compare-and-swap needs one aligned word", ErrAccess)
	}
	return nil
}

// cut takes the first piece of at most size bytes off op. The last piece has the ID and the doorbell.
func (op *Op) cut(size int) (piece Op, last bool) {
	piece = *op
	if len(op.Data) <= size {
		return piece, true
	}
	piece.Data = op.Data[:size]
	piece.ID = 0
	piece.Doorbell = false
	op.Data = op.Data[size:]
	op.Offset = op.Offset + size
	return piece, false
}

// Queue posts operations on a connection and follows their completion. One goroutine at a time may post;
// a connection can have any number of queues.
type Queue struct {
	conn      *Conn
	notify    func()
	completed atomic.Uint64
	polled    atomic.Bool // its owner spins for what it has posted

	mu        sync.Mutex // held while a result is copied out
	abandoned bool
}

// NewQueue returns a queue. Unless notify is nil, it runs when an operation with an ID completes after
// Post has returned. It may run on any goroutine, and must neither block nor call into the connection.
func (c *Conn) NewQueue(notify func()) *Queue { return &Queue{conn: c, notify: notify} }

// Post starts the operations, in order, and does not wait for the peer.
func (q *Queue) Post(ops []Op) error {
	c := q.conn
	if err := c.Err(); err != nil {
		return err
	}
	for i := range ops {
		if err := ops[i].check(c); err != nil {
			return c.fail(err)
		}
	}
	if err := c.link.post(q, ops); err != nil {
		return c.fail(err)
	}
	return nil
}

// Poll returns the ID of the latest operation that has succeeded, as have all before it, and the
// connection's error, if any.
func (q *Queue) Poll() (completed uint64, err error) {
	q.conn.link.poll()
	return q.completed.Load(), q.conn.Err()
}

func (q *Queue) abandon() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.abandoned = true
}

// completion is an operation that is on its way.
type completion struct {
	queue *Queue
	id    uint64
	dst   []byte
}

func (c *completion) finish(result []byte) {
	q := c.queue
	if len(c.dst) > 0 {
		q.mu.Lock()
		if !q.abandoned {
			copy(c.dst, result)
		}
		q.mu.Unlock()
	}
	if c.id != 0 {
		q.completed.Store(c.id)
		if q.notify != nil {
			q.notify()
		}
	}
}
