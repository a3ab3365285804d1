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
	// spinTime outlasts the waking of a node, so that the two do not take turns at sleeping.
	spinTime = 500 * time.Microsecond
	// crowdYields is how often all callers of a lane together yield in vain on contended cores, before they sleep.
	crowdYields = 96
	// A sleeping call looks at its context, its deadline and its route this often, until it counts as held up.
	rouseInterval = 4 * time.Millisecond
)

// Cooperator is a context whose caller shares a thread with others, by turns.
type Cooperator interface {
	context.Context
	// Yield gives the others a turn, and returns false if the caller has a goroutine of its own by now.
	Yield() bool
	// Block gives it one, ahead of a wait that may be long.
	Block()
	// Gone reports whether whoever made the request has stopped waiting for it.
	Gone() bool
}

func callerGone(ctx context.Context) bool {
	turns, ok := ctx.(Cooperator)
	return ok && turns.Gone()
}

func block(ctx context.Context) {
	if turns, ok := ctx.(Cooperator); ok {
		turns.Block()
	}
}

// await reports whether the attempt has been answered.
func (c *Client) await(ctx context.Context, k *call) bool {
	l := k.lane.Load()
	if turns, ok := ctx.(Cooperator); k.answered() || (ok && takeTurns(turns, k, l)) {
		return true
	}
	c.calls.waiting.Add(1)
	if l.staged.Load() && l.calls.crowded(k) {
		// Waking a node costs as much as dozens of requests, so the other callers get to add theirs first.
		runtime.Gosched()
	}
	l.flushStaged()
	if l.conn.Provider() != verbs.TCP && spin(k, l) {
		c.calls.waiting.Add(-1)
		return true
	}
	k.sleeping.Store(true)
	l.sleepers.Add(1)
	l.wake()
	heldUp := c.doze(ctx, k, l)
	c.calls.waiting.Add(-1)
	if heldUp {
		c.awaitHeldUp(ctx, k, l)
	}
	l.sleepers.Add(-1)
	k.sleeping.Store(false)
	return k.withdraw()
}

// crowded reports whether other calls than k, which is waiting, are under way and not held up.
func (t *calls) crowded(k *call) bool { return k.pipeline != nil || t.waiting.Load() > 1 }

// doze sleeps until the attempt is answered or hopeless, or until the call counts as held up.
func (c *Client) doze(ctx context.Context, k *call, l *lane) (heldUp bool) {
	c.alarm.set()
	for !k.answered() {
		<-k.ready
		if k.answered() {
			break
		}
		now := clock.Now()
		if hopeless(ctx, k, l, now) {
			break
		}
		if k.Age(now) >= heldUpAfter {
			return true
		}
	}
	return false
}

// awaitHeldUp sleeps until the attempt is answered or hopeless.
func (c *Client) awaitHeldUp(ctx context.Context, k *call, l *lane) {
	k.heldUp.Store(true)
	defer k.heldUp.Store(false)
	for !k.answered() {
		if c.waitHeldUp(ctx, k, k.ready, l.conn.Done()) != k.ready {
			return
		}
	}
}

// takeTurns waits among the others on the caller's thread, and after a while gets off that.
func takeTurns(turns Cooperator, k *call, l *lane) (answered bool) {
	var began clock.Instant
	for turn := 0; turns.Yield(); turn++ {
		l.flushStaged()
		if !k.answered() {
			l.poll()
		}
		switch {
		case k.answered():
			return true
		case turn == 0:
			began = clock.Now()
		case clock.Now().Sub(began) > 4*spinTime: // a turn of all the others can take that long
			turns.Block()
		}
	}
	return false
}

// spin polls for a short while, and lets other goroutines and other processes run in between.
func spin(k *call, l *lane) (answered bool) {
	defer k.spinner.Found()
	var began clock.Instant
	var sentPieces uint32
	for seen := l.received.Load(); ; {
		if !k.answered() {
			l.poll()
		}
		if k.answered() {
			return true
		}
		crowded := l.calls.crowded(k)
		yielded := false
		if received := l.received.Load(); !crowded {
			yielded = k.spinner.Wait()
		} else if received != seen {
			seen = received // the others have work, which should come before the node's turn
		} else if yielded = true; k.spinner.Yield() && l.wasted.Add(1) > crowdYields {
			return false
		}
		if yielded {
			if now, pieces := clock.Now(), l.pieces.Load(); began == 0 {
				began = now
				sentPieces = pieces
			} else if pieces != sentPieces { // a large request is still on its way in
				began = now
				sentPieces = pieces
				k.spinner.Found()
			} else if now.Sub(began) > spinTime || k.spinner.Tired() {
				return false
			}
		}
		if crowded {
			runtime.Gosched()
		}
	}
}

// hopeless reports whether something has ended the attempt.
func hopeless(ctx context.Context, k *call, l *lane, now clock.Instant) bool {
	select {
	case <-k.route.replaced:
		return true
	default:
		return now >= k.Deadline() || ctx.Err() != nil || l.conn.Err() != nil
	}
}

// alarm rouses the dozing calls at intervals. A timer and a select for each would cost more than its request.
type alarm struct {
	calls *calls
	armed atomic.Bool
	timer *time.Timer
}

func (a *alarm) init(t *calls) {
	a.calls = t
	a.timer = time.AfterFunc(time.Hour, a.ring)
	a.timer.Stop()
}

func (a *alarm) set() {
	if !a.armed.Load() && a.armed.CompareAndSwap(false, true) {
		a.timer.Reset(rouseInterval)
	}
}

func (a *alarm) ring() {
	a.armed.Store(false)
	for _, k := range a.calls.slots.all() {
		if k.sleeping.Load() && !k.heldUp.Load() {
			a.set()
			cpu.Wake(k.ready)
		}
	}
}
