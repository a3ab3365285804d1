package verbs

import (
	"os"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// Run posts one operation or more and waits for the last, whose ID it sets. After timeout it returns
// [os.ErrDeadlineExceeded] and leaves their Data alone, though they may yet take effect.
func (c *Conn) Run(ops []Op, timeout time.Duration) error {
	return waiters.Get().(*waiter).run(c, ops, timeout)
}

// waiter is what blocking operations need, kept between them.
type waiter struct {
	queue Queue
	id    uint64
	ops   [1]Op
	ready chan struct{}
	timer *time.Timer
}

var waiters = sync.Pool{New: func() any {
	w := &waiter{ready: make(chan struct{}, 1), timer: time.NewTimer(time.Hour)}
	w.queue.notify = func() { cpu.Wake(w.ready) }
	w.queue.polled.Store(true)
	return w
}}

// waitSpins covers an operation on an adapter, which takes far less than going to sleep and being woken.
const waitSpins = 64

func (w *waiter) run(c *Conn, ops []Op, timeout time.Duration) error {
	w.id++
	w.queue.conn = c
	ops[len(ops)-1].ID = w.id
	err := w.queue.Post(ops)
	if err == nil && w.queue.completed.Load() != w.id {
		err = w.wait(timeout)
	}
	if err != nil {
		w.queue.abandon()
		return err
	}
	w.queue.conn = nil
	w.ops[0] = Op{}
	waiters.Put(w)
	return nil
}

func (w *waiter) wait(timeout time.Duration) error {
	conn := w.queue.conn
	for spin := 0; conn.provider == RDMA && spin < waitSpins; spin++ {
		if completed, _ := w.queue.Poll(); completed == w.id {
			return nil
		}
	}
	w.queue.polled.Store(false)
	defer w.queue.polled.Store(true)
	conn.link.stopPolling()
	w.timer.Reset(timeout)
	defer w.timer.Stop()
	for w.queue.completed.Load() != w.id {
		select {
		case <-w.ready:
		case <-conn.done:
			return conn.Err()
		case <-w.timer.C:
			return os.ErrDeadlineExceeded
		}
	}
	return nil
}
