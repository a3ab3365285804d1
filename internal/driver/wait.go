package driver

import (
	"context"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/verbs"
)

const (
	// spinTime outlasts the waking of a node, so that the client and the node do not take turns at sleeping.
	spinTime = 500 * time.Microsecond
	// sharedThreadTime is how long a [Cooperator] waits on its shared thread. One turn of all the others can take that
	// long.
	sharedThreadTime = 4 * spinTime
	// maxWastedYields is how often all callers of a lane together yield contended cores in vain, before they sleep.
	maxWastedYields = 96
	// alarmInterval is how often a sleeping call looks at its context, its deadline and its route.
	alarmInterval = 4 * time.Millisecond
)

// waiter makes callers wait for their replies. A wait has three stages, each slower to react and cheaper to stay in
// than the one before:
//
//  1. The caller spins, and polls its lane for all who use it. Over TCP it skips this stage.
//  2. It sleeps until its reply comes, or the alarm that all callers share.
//  3. After heldUpAfter it counts as held up, and sleeps until something happens that concerns it. See heldup.go.
type waiter struct {
	router *router
	// closed is closed when the client is.
	closed <-chan struct{}
	alarm  alarm

	_ cacheLinePad
	// active counts the callers in the first two stages, which expect a reply soon. They all write it.
	active atomic.Int32
	_      cacheLinePad
}

func newWaiter(tasks *taskGroup, router *router, calls *callTable) *waiter {
	w := &waiter{router: router, closed: tasks.ctx.Done()}
	w.alarm.init(calls)
	return w
}

// awaitReply flushes a staged attempt, and reports whether it has been answered. If not, it has been withdrawn.
func (w *waiter) awaitReply(ctx context.Context, c *call) (answered bool) {
	if c.answered() {
		return true
	}
	l := c.lane.Load()
	if cooperator, ok := ctx.(Cooperator); ok {
		answered = takeTurns(cooperator, c, l)
		if answered {
			return true
		}
	}

	w.active.Add(1)
	if l.staged.Load() && w.othersActive(c) {
		// Waking a node costs as much as dozens of requests, so the other callers get to add theirs first.
		runtime.Gosched()
	}
	l.flushStaged()
	if l.conn.Provider() != verbs.TCP {
		answered = w.spin(c, l)
		if answered {
			w.active.Add(-1)
			return true
		}
	}

	c.sleeping.Store(true)
	l.sleepers.Add(1)
	l.wake()
	heldUp := w.sleepWithAlarm(ctx, c, l)
	w.active.Add(-1)
	if heldUp {
		w.awaitReplyHeldUp(ctx, c, l)
	}
	l.sleepers.Add(-1)
	c.sleeping.Store(false)
	return c.withdraw()
}

// othersActive reports whether calls other than c, which is active itself, are under way and not held up.
func (w *waiter) othersActive(c *call) bool { return c.pipeline != nil || w.active.Load() > 1 }

// takeTurns waits among the others on the caller's thread. After a while it gets off that thread, and gives up.
func takeTurns(cooperator Cooperator, c *call, l *lane) (answered bool) {
	var began clock.Instant
	for turn := 0; ; turn++ {
		stillShared := cooperator.Yield()
		if !stillShared {
			return false
		}
		l.flushStaged()
		if !c.answered() {
			l.poll()
		}
		switch {
		case c.answered():
			return true
		case turn == 0:
			began = clock.Now()
		case clock.Now().Sub(began) > sharedThreadTime:
			cooperator.Block()
		}
	}
}

// spin polls for a short while, and lets other goroutines and other processes run in between.
func (w *waiter) spin(c *call, l *lane) (answered bool) {
	defer c.spinner.Found()
	var budget spinBudget
	repliesSeen := l.received.Load()
	for {
		if !c.answered() {
			l.poll()
		}
		if c.answered() {
			return true
		}

		othersActive := w.othersActive(c)
		replies := l.received.Load()
		yielded := false
		switch {
		case !othersActive:
			yielded = c.spinner.Wait()
		case replies != repliesSeen:
			repliesSeen = replies // other callers have work now, which should come before the node's turn
		default:
			yielded = true
			worthwhile := yieldToNode(c, l)
			if !worthwhile {
				return false
			}
		}
		if yielded {
			exhausted := budget.charge(c, l)
			if exhausted {
				return false
			}
		}
		if othersActive {
			runtime.Gosched()
		}
	}
}

// yieldToNode gives up the core, and reports whether the lane's callers should go on spinning.
func yieldToNode(c *call, l *lane) (worthwhile bool) {
	contended := c.spinner.Yield()
	if !contended {
		return true
	}
	wasted := l.wastedYields.Add(1)
	return wasted <= maxWastedYields
}

// spinBudget limits one spin to spinTime. That counts from the first yield, so a quick reply reads no clock.
type spinBudget struct {
	began          clock.Instant
	partialFlushes uint32 // the lane's count when the time began
}

// charge follows each yield, and reports whether the caller should go to sleep.
func (b *spinBudget) charge(c *call, l *lane) (exhausted bool) {
	now := clock.Now()
	partialFlushes := l.partialFlushes.Load()
	switch {
	case b.began == 0:
	case partialFlushes != b.partialFlushes:
		c.spinner.Found() // a large request is still on its way to the node, so the time begins again
	default:
		return now.Sub(b.began) > spinTime || c.spinner.Tired()
	}
	b.began = now
	b.partialFlushes = partialFlushes
	return false
}

// sleepWithAlarm sleeps until the attempt is answered or has ended otherwise, or until the call counts as held up.
func (w *waiter) sleepWithAlarm(ctx context.Context, c *call, l *lane) (heldUp bool) {
	w.alarm.set()
	for !c.answered() {
		<-c.ready
		if c.answered() {
			break
		}
		now := clock.Now()
		if c.route.isRetired() || now >= c.Deadline() || ctx.Err() != nil || l.conn.Err() != nil {
			break
		}
		if c.Age(now) >= heldUpAfter {
			return true
		}
	}
	return false
}

// alarm wakes the sleeping calls at intervals. A timer and a select for each would cost more than its request.
type alarm struct {
	calls *callTable
	armed atomic.Bool
	timer *time.Timer
}

func (a *alarm) init(calls *callTable) {
	a.calls = calls
	a.timer = time.AfterFunc(time.Hour, a.ring)
	a.timer.Stop()
}

// set makes sure that the alarm rings within alarmInterval.
func (a *alarm) set() {
	if a.armed.Load() {
		return
	}
	first := a.armed.CompareAndSwap(false, true)
	if first {
		a.timer.Reset(alarmInterval)
	}
}

func (a *alarm) ring() {
	a.armed.Store(false)
	for _, c := range a.calls.slots.all() {
		if c.sleeping.Load() && !c.heldUp.Load() {
			a.set()
			cpu.Wake(c.ready)
		}
	}
}
