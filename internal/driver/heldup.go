package driver

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/cpu"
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

// waitHeldUp returns whichever of two events comes first. It returns nil if the call's route has been replaced, or if
// the call is about to end: by its deadline, its context, its caller's going or the client's Close.
func (c *Client) waitHeldUp(ctx context.Context, k *call, event, other <-chan struct{}) <-chan struct{} {
	block(ctx)
	if k.pipeline != nil {
		k.pipeline.setAside(ctx, k.pool)
	}
	doubting := false
	defer func() {
		k.timer.Stop()
		if doubting {
			c.doubters.Add(-1)
		}
	}()
	for now := clock.Now(); now < k.Deadline(); now = clock.Now() {
		age := k.Age(now)
		if age >= hangUpInterval && callerGone(ctx) {
			break
		}
		nap := hangUpInterval
		if age < retry.DoubtAfter {
			nap = retry.DoubtAfter - age
		} else if !doubting {
			doubting = true
			c.addDoubter()
		}
		k.timer.Reset(min(nap, k.Deadline().Sub(now)))
		select {
		case <-event:
			return event
		case <-other:
			return other
		case <-k.timer.C:
			continue
		case <-k.route.replaced:
		case <-ctx.Done():
		case <-c.ctx.Done():
		}
		break
	}
	return nil
}

func (c *Client) addDoubter() {
	if c.doubters.Add(1) == 1 {
		cpu.Wake(c.mapWanted)
	}
}

// awaitSlot waits for a slot of the shard that holds a place. The time counts towards the request's deadline.
func (c *Client) awaitSlot(ctx context.Context, hash uint64, since clock.Instant) (*call, error) {
	// Nothing has been sent, so the wait ends as that of a read would: with an outcome that is known.
	waiter := &call{timer: time.NewTimer(time.Hour), cause: errNoSlot}
	waiter.Begin(&wire.Request{Op: wire.OpGet}, since, c.deadline(ctx, since))
	for {
		waiter.route = c.table.Load().find(hash)
		p := waiter.route.pool
		p.waiting.Add(1)
		k := p.tryTake()
		if k == nil && c.waitHeldUp(ctx, waiter, p.freed, nil) != nil {
			k = p.tryTake()
		}
		p.waiting.Add(-1)
		_, err := c.decide(ctx, waiter)
		switch {
		case err == nil && k != nil:
			return k, nil
		case k != nil:
			k.free()
		}
		if err != nil {
			return nil, err
		}
	}
}

var errNoSlot = fmt.Errorf("the client has its limit of requests under way to it, which is %d at most", maxCalls)

// retryQueue has the calls that a shard keeps waiting take turns at trying again, until one of them gets through.
type retryQueue struct {
	turns     chan struct{}
	recovered atomic.Pointer[chan struct{}] // nil unless a call has queued since the last release
}

func (q *retryQueue) init() {
	q.turns = make(chan struct{}, retryTurns)
	for range retryTurns {
		q.turns <- struct{}{}
	}
}

func (q *retryQueue) crowded() bool { return len(q.turns) == 0 }

// released returns a channel that the next release closes.
func (q *retryQueue) released() <-chan struct{} {
	for {
		if recovered := q.recovered.Load(); recovered != nil {
			return *recovered
		}
		q.recovered.CompareAndSwap(nil, new(make(chan struct{})))
	}
}

// release lets all calls in the queue try again.
func (q *retryQueue) release() {
	if recovered := q.recovered.Swap(nil); recovered != nil {
		close(*recovered)
	}
}

// awaitTurn takes the longest pause, or more while many calls wait for the shard.
func (c *Client) awaitTurn(ctx context.Context, k *call) {
	q := &k.pool.retries
	queued := clock.Now()
	switch c.waitHeldUp(ctx, k, q.turns, q.released()) {
	case nil:
	case q.turns:
		k.sleep(ctx, retry.LongestPause)
		q.turns <- struct{}{}
	default:
		k.sleep(ctx, retry.LongestPause-clock.Now().Sub(queued))
	}
}

// sleep takes a short pause, which a new route ends.
func (k *call) sleep(ctx context.Context, pause time.Duration) {
	if pause <= 0 {
		return
	}
	block(ctx)
	k.timer.Reset(pause)
	select {
	case <-k.timer.C:
	case <-k.route.replaced:
	case <-ctx.Done():
	}
}
