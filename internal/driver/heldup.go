package driver

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// Thousands of calls may be held up by one shard. They must cost the others nothing, so each sleeps until something
// has happened, and only a few of them try again.
const (
	// heldUpAfter is how long a call waits for its reply before it counts as held up.
	heldUpAfter = 20 * time.Millisecond
	// hangUpInterval is how often such a call looks whether its caller has gone.
	hangUpInterval = time.Second
	// retryTurns is how many calls to one shard try again in the time of the longest pause.
	retryTurns = 8
)

// waitHeldUp returns whichever of two events comes first; the second may be nil. It returns nil if the call's route
// has been retired, or if the call is about to end: by its deadline, its context, its caller's going or the client's
// Close. Once the call is old enough to doubt its route, the router keeps fetching the map during the wait.
func (w *waiter) waitHeldUp(ctx context.Context, c *call, event, other <-chan struct{}) <-chan struct{} {
	leaveSharedThread(ctx)
	if c.pipeline != nil {
		c.pipeline.setAside(ctx, c.pool)
	}
	doubting := false
	defer func() {
		c.timer.Stop()
		if doubting {
			w.router.removeDoubter()
		}
	}()

	for {
		now := clock.Now()
		age := c.Age(now)
		if now >= c.Deadline() || (age >= hangUpInterval && callerGone(ctx)) {
			return nil
		}
		nextLook := hangUpInterval
		if age < retry.DoubtAfter {
			nextLook = retry.DoubtAfter - age
		} else if !doubting {
			doubting = true
			w.router.addDoubter()
		}

		c.timer.Reset(min(nextLook, c.Deadline().Sub(now)))
		select {
		case <-c.timer.C:
		case <-event:
			return event
		case <-other:
			return other
		case <-c.route.retired:
			return nil
		case <-ctx.Done():
			return nil
		case <-w.closed:
			return nil
		}
	}
}

// awaitReplyHeldUp sleeps until the attempt is answered, or has ended otherwise.
func (w *waiter) awaitReplyHeldUp(ctx context.Context, c *call, l *lane) {
	c.heldUp.Store(true)
	defer c.heldUp.Store(false)
	for !c.answered() {
		event := w.waitHeldUp(ctx, c, c.ready, l.conn.Done())
		if event != c.ready {
			return
		}
	}
}

// awaitDial reports whether the dial has ended before anything that ends an attempt. A first attempt gives up on a
// dial that hangs, since its pipeline may have requests for other nodes still to send.
func (w *waiter) awaitDial(ctx context.Context, c *call, d *dial) (ended bool) {
	if d.hasEnded() {
		return true
	}
	if c.Retried() {
		event := w.waitHeldUp(ctx, c, d.done, nil)
		return event != nil
	}

	leaveSharedThread(ctx)
	untilDoubt := retry.DoubtAfter - time.Since(d.began)
	c.timer.Reset(min(untilDoubt, c.Deadline().Sub(c.sent)))
	defer c.timer.Stop()
	select {
	case <-d.done:
		return true
	case <-c.timer.C:
	case <-ctx.Done():
	}
	return false
}

// awaitTurn takes the longest pause between two attempts, or more while many calls wait for the shard.
func (w *waiter) awaitTurn(ctx context.Context, c *call) {
	queue := &c.pool.retries
	queued := clock.Now()
	event := w.waitHeldUp(ctx, c, queue.turns, queue.nextRelease())
	switch event {
	case nil:
		// The call has ended, or its route has been retired.
	case queue.turns:
		// The wait has taken a token, which goes back after the pause.
		c.sleep(ctx, retry.LongestPause)
		queue.turns <- struct{}{}
	default:
		// Another call has got through, and has released the queue.
		waited := clock.Now().Sub(queued)
		c.sleep(ctx, retry.LongestPause-waited)
	}
}

// retryQueue has the calls that a shard keeps waiting take turns at trying again, until one of them gets through.
type retryQueue struct {
	// turns holds a token for each turn that is free. A call keeps its token through its pause.
	turns chan struct{}
	// released is closed by the next release. It is nil unless a call has queued since the last one.
	released atomic.Pointer[chan struct{}]
}

func (q *retryQueue) init() {
	q.turns = make(chan struct{}, retryTurns)
	for range retryTurns {
		q.turns <- struct{}{}
	}
}

func (q *retryQueue) allTurnsTaken() bool { return len(q.turns) == 0 }

// nextRelease returns a channel that the next release closes.
func (q *retryQueue) nextRelease() <-chan struct{} {
	for {
		if released := q.released.Load(); released != nil {
			return *released
		}
		fresh := make(chan struct{})
		q.released.CompareAndSwap(nil, &fresh)
	}
}

// release lets all calls in the queue try again.
func (q *retryQueue) release() {
	released := q.released.Swap(nil)
	if released != nil {
		close(*released)
	}
}
