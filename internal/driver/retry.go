package driver

import (
	"context"
	"errors"
	"fmt"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/layout"
	"github.com/hydradb/hydradb/internal/retry"
	"github.com/hydradb/hydradb/internal/wake"
	"github.com/hydradb/hydradb/internal/wire"
)

// ErrCallerGone ends a call whose [Cooperator] has gone. A late attempt could undo what others have written since.
var ErrCallerGone = errors.New("the client has hung up while its request was held up, so it is not tried again")

var (
	errNoPrimary   = errors.New("the shard has no running primary")
	errNoAnswer    = errors.New("the primary does not answer")
	errBusy        = errors.New("the primary is busy, or has no serving lease")
	errInterrupted = errors.New("the primary was interrupted")
)

// Do runs a request on a key to its end, by message.
func (c *Client) Do(ctx context.Context, req *wire.Request) (wire.Reply, error) {
	return c.doAt(ctx, req, layout.HashKey(req.Key), nil)
}

// doAt runs a request at a place on the ring. The reply's value is appended to dst.
func (c *Client) doAt(ctx context.Context, req *wire.Request, hash uint64, dst []byte) (wire.Reply, error) {
	if err := CheckSizes(req.Key, req.Value); err != nil {
		return wire.Reply{}, err
	}
	k, err := c.takeCall(ctx)
	if err != nil {
		return wire.Reply{}, err
	}
	c.begin(ctx, k, req, hash, dst, clock.Now())
	return c.finish(ctx, k)
}

func (c *Client) takeCall(ctx context.Context) (*call, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	k, err := c.calls.take(ctx, c.settings.Timeout)
	if err != nil {
		return nil, fmt.Errorf("%w: the client has its limit of %d requests under way: %w", ErrUnavailable, maxCalls, err)
	}
	return k, nil
}

// begin makes the first attempt, and does not wait for its reply. Its lease and deadline count from since.
func (c *Client) begin(ctx context.Context, k *call, req *wire.Request, hash uint64, dst []byte, since clock.Instant) {
	deadline := since.Add(c.settings.Timeout)
	if _, bounded := ctx.Deadline(); bounded {
		deadline = clock.Never
	}
	k.Begin(req, since, deadline)
	k.hash = hash
	k.dst = dst
	k.sent = since
	if req.Op.Writes() {
		k.number++
		k.Request.Caller = k.caller
		k.Request.Number = k.number
		c.pointers.Prefetch(hash) // for the reply
	}
	c.attempt(ctx, k)
	k.after = nil // a later attempt comes once that has ended
}

// attempt sends the request if it can. k.sent must have been read before.
func (c *Client) attempt(ctx context.Context, k *call) {
	r := c.table.Load().find(k.hash)
	k.route = r
	k.flying = false
	k.outdated = false
	n := r.conn.Load()
	if n == nil || n.Err() != nil {
		n, k.cause = c.reach(ctx, k)
	}
	if n == nil {
		if _, refused := errors.AsType[*wire.Refusal](k.cause); refused {
			k.refusal = k.cause
		}
		wake.Signal(c.mapWanted)
		return
	}
	k.Address(r.believed)
	k.flying = k.stage(n)
	if !k.flying {
		k.cause = errBusy
	}
}

// reach connects to the primary of the call's route.
func (c *Client) reach(ctx context.Context, k *call) (*conn, error) {
	r := k.route
	if r.node.Addr == "" {
		return nil, errNoPrimary
	}
	d := c.dial(r.node.Addr)
	if !c.awaitDial(ctx, k, d) {
		return nil, errNoAnswer
	}
	return r.connect(d)
}

// awaitDial reports whether the dial has ended before anything that ends an attempt.
func (c *Client) awaitDial(ctx context.Context, k *call, d *dial) bool {
	block(ctx)
	defer k.timer.Stop()
	for now := clock.Now(); now < k.Deadline(); now = clock.Now() {
		c.doubt(k, now)
		k.timer.Reset(min(retry.DoubtInterval, k.Deadline().Sub(now)))
		select {
		case <-d.done:
			return true
		case <-k.timer.C:
			continue
		case <-k.route.replaced:
		case <-ctx.Done():
		}
		break
	}
	return false
}

func (c *Client) doubt(k *call, now clock.Instant) {
	if k.Doubts(now) {
		wake.Signal(c.mapWanted)
	}
}

// finish sees a call through to an outcome or its deadline, and frees it.
func (c *Client) finish(ctx context.Context, k *call) (wire.Reply, error) {
	defer c.calls.give(k)
	return c.conclude(ctx, k)
}

// conclude is finish for a caller that frees the call itself.
func (c *Client) conclude(ctx context.Context, k *call) (wire.Reply, error) {
	for {
		switch {
		case !k.flying:
		case !c.await(ctx, k):
			c.lose(k)
		case !k.outdated:
			final, err := c.judge(k)
			if final {
				return k.reply, err
			}
		}
		if err := c.pause(ctx, k); err != nil {
			return wire.Reply{}, err
		}
		c.counts.retries.Add(1)
		c.attempt(ctx, k)
	}
}

// lose notes an attempt whose fate is unknown.
func (c *Client) lose(k *call) {
	k.Lose()
	k.cause = errNoAnswer
	if n := k.lane.Load().conn; n.Err() != nil {
		k.cause = n.cause()
	}
	wake.Signal(c.mapWanted)
}

// judge takes in a reply, and reports whether it ends the call.
func (c *Client) judge(k *call) (final bool, err error) {
	r, reply := k.route, &k.reply
	verdict := k.Judge(r.believed, reply)
	if verdict.RefreshMap {
		wake.Signal(c.mapWanted)
	}
	if reply.Lease > 0 {
		r.window.Load().extend(k.lane.Load().conn, k.sent, &reply.Grant)
	}
	if reply.Status == wire.WrongLane {
		r.lane.Store(int32(uint16(reply.Result)))
	}
	switch {
	case verdict.Action == retry.Again:
		k.cause = c.statusError(k)
		return false, nil
	case verdict.Action == retry.FailUnknown:
		return true, fmt.Errorf("%w: %w", ErrOutcomeUnknown, c.statusError(k))
	case reply.Status != wire.OK:
		return true, c.statusError(k)
	}
	if k.Request.Op.Writes() && r.window.Load() != nil {
		c.pointers.Remember(k.hash, reply.Pointer) // which spares every reader here the dead one
	}
	return true, nil
}

// pause waits before the next attempt, or returns the error that ends the call.
func (c *Client) pause(ctx context.Context, k *call) error {
	if pause := k.NextPause(); pause > 0 {
		block(ctx)
		k.timer.Reset(pause)
		select {
		case <-k.timer.C:
		case <-k.route.replaced:
		case <-ctx.Done():
		}
	}
	k.sent = clock.Now()
	c.doubt(k, k.sent)
	survey := c.survey.Load()
	ending := k.Decide(retry.Situation{
		Now:       k.sent,
		Keyspace:  c.table.Load().keyspace.ID,
		Cause:     k.cause,
		Survey:    survey,
		Closed:    c.ctx.Err() != nil,
		Cancelled: ctx.Err() != nil,
		Gone:      func() bool { return callerGone(ctx) },
	})
	if ending == retry.GoOn {
		return nil
	}
	err := c.endingError(ctx, k, ending, survey)
	if k.Unknown(ending) {
		return fmt.Errorf("%w: %w", ErrOutcomeUnknown, err)
	}
	return err
}
