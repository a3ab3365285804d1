//go:build ignore

package node

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// worker alone owns some copies, and one lane of each client connection. Requests reach it through the
// lanes' rings, with no lock; all else, which is rare, through its inbox.
type worker struct {
	node     *Node
	index    int
	numaNode int // -1 unless it is pinned

	mu     sync.Mutex
	inbox  []func(clock.Instant) // bounded by the lanes, links and copies that post to it
	posted atomic.Bool
	wake   chan struct{}

	stopped chan error // gets one result, once the copies are stored
	exited  chan struct{}

	// The worker's own:
	spareInbox        []func(clock.Instant)
	copies            []*hostedCopy
	byID              map[cluster.ShardID]*hostedCopy
	recent            *hostedCopy // of byID
	active            []*lane     // being polled; the others are armed
	now               clock.Instant
	wall              int64  // the time that the node goes by; see clockWatch.read
	views             uint64 // that it has been given
	spinner           cpu.Spinner
	costly            costlyShare
	ahead             [record.LookAhead][]byte
	request           wire.Request
	reply             wire.Reply
	header            [wire.ReplyHeaderSize]byte
	stopping, exiting bool
}

func startWorker(n *Node, index int, cores []int) *worker {
	w := &worker{
		node: n, index: index, numaNode: -1, byID: map[cluster.ShardID]*hostedCopy{},
		wake: make(chan struct{}, 1), stopped: make(chan error, 1), exited: make(chan struct{}),
	}
	if cores != nil {
		w.numaNode = cpu.NUMANode(cores[index])
	}
	go func() {
		defer close(w.exited)
		if cores != nil {
			if err := cpu.Pin(cores[index]); err != nil {
				n.log.Warn("cannot pin a worker", zap.Int("core", cores[index]), zap.Error(err))
			}
		}
		w.run()
	}()
	return w
}

// post has the worker run f, with a time that it has read after this call.
func (w *worker) post(f func(clock.Instant)) {
	w.mu.Lock()
	w.inbox = append(w.inbox, f)
	w.posted.Store(true)
	w.mu.Unlock()
	cpu.Wake(w.wake)
}

func (w *worker) run() {
	for timer := time.NewTimer(time.Hour); !w.exiting; {
		// A time that was read in this turn, and after the inbox, will do for the steps too.
		busy := w.runInbox()
		w.now = 0
		for _, l := range w.active {
			busy = l.serve() || busy
		}
		if w.now == 0 {
			w.readClock()
		}
		now := w.now
		next := w.stepCopies(now, w.wall)
		busy = w.flushLanes(now) || busy
		busy = (w.stopping && w.finishStop()) || busy
		switch {
		case busy:
			w.spinner.Found()
		case next <= now:
		case len(w.active) > 0:
			if slices.ContainsFunc(w.active, func(l *lane) bool { return !l.armed }) {
				w.spinner.Wait()
			}
		default:
			timer.Reset(min(next.Sub(now), time.Hour))
			select {
			case <-w.wake:
			case <-timer.C:
			}
		}
	}
}

func (w *worker) readClock() { w.now, w.wall = w.node.clocks.read() }

func (w *worker) runInbox() (busy bool) {
	if !w.posted.Load() {
		return false
	}
	w.mu.Lock()
	inbox := w.inbox
	w.inbox = w.spareInbox
	w.posted.Store(false)
	w.mu.Unlock()
	now := clock.Now()
	for _, f := range inbox {
		f(now)
	}
	clear(inbox)
	w.spareInbox = inbox[:0]
	return true
}

func (w *worker) stepCopies(now clock.Instant, wall int64) clock.Instant {
	next := clock.Never
	for _, c := range w.copies {
		if c.due <= now || c.poked.Load() {
			c.step(now, wall)
		}
		next = min(next, c.due)
	}
	return next
}

// flushLanes sends the staged replies, and stops polling the lanes that have gone quiet.
func (w *worker) flushLanes(now clock.Instant) (busy bool) {
	w.active = slices.DeleteFunc(w.active, func(l *lane) bool {
		busy = l.flush() || busy
		l.active = l.stayActive(now)
		return !l.active
	})
	return busy
}

func (w *worker) configure(now clock.Instant, view *cluster.View) {
	w.views++
	w.node.clocks.follow(w.views, view, w.node.self.Node)
	for _, c := range w.copies {
		c.Configure(now, view)
		c.due = 0
	}
}

// stepAllSoon has every copy step in this turn.
func (w *worker) stepAllSoon(clock.Instant) {
	for _, c := range w.copies {
		c.due = 0
	}
}

func (w *worker) beginStop(now clock.Instant) {
	w.stopping = true
	for _, c := range w.copies {
		c.Stop(now)
		c.due = 0
	}
}

func (w *worker) finishStop() bool {
	if slices.ContainsFunc(w.copies, func(c *hostedCopy) bool { return !c.Stopped() }) {
		return false
	}
	var err error
	for _, c := range w.copies {
		// A copy that did not fit has nothing to store.
		if c.Err() != nil && !c.fill.unfit {
			err = errors.Join(err, fmt.Errorf("shard %v was not stored in full: %w", c.id, c.Err()))
		}
		c.Store.Reset()
	}
	w.copies = nil
	w.recent = nil
	w.stopping = false
	clear(w.byID)
	w.stopped <- err
	return true
}

func (w *worker) exit(clock.Instant) { w.exiting = true }
