package driver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/cpu"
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
	if err := cmp.Or(CheckSizes(req.Key, req.Value), ctx.Err()); err != nil {
		return wire.Reply{}, err
	}
	since := clock.Now()
	k, err := c.takeCall(ctx, hash, since)
	if err != nil {
		return wire.Reply{}, err
	}
	defer k.free()
	c.begin(ctx, k, req, hash, dst, since)
	return c.conclude(ctx, k)
}

func (c *Client) takeCall(ctx context.Context, hash uint64, since clock.Instant) (*call, error) {
	if k := c.table.Load().find(hash).pool.tryTake(); k != nil {
		return k, nil
	}
	return c.awaitSlot(ctx, hash, since)
}

func (c *Client) deadline(ctx context.Context, since clock.Instant) clock.Instant {
	if _, bounded := ctx.Deadline(); bounded {
		return clock.Never
	}
	return since.Add(c.settings.Timeout)
}

// begin makes the first attempt, and does not wait for its reply. Its lease and deadline count from since.
func (c *Client) begin(ctx context.Context, k *call, req *wire.Request, hash uint64, dst []byte, since clock.Instant) {
	k.Begin(req, since, c.deadline(ctx, since))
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
		cpu.Wake(c.mapWanted)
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

// awaitDial reports whether the dial has ended before anything that ends an attempt. A first attempt gives up on a
// dial that hangs, since its pipeline may have requests for other nodes still to send.
func (c *Client) awaitDial(ctx context.Context, k *call, d *dial) bool {
	switch {
	case d.over():
		return true
	case k.Retried():
		return c.waitHeldUp(ctx, k, d.done, nil) != nil
	}
	block(ctx)
	k.timer.Reset(min(retry.DoubtAfter-time.Since(d.began), k.Deadline().Sub(k.sent)))
	defer k.timer.Stop()
	select {
	case <-d.done:
		return true
	case <-k.timer.C:
	case <-ctx.Done():
	}
	return false
}

func (c *Client) doubt(k *call, now clock.Instant) {
	if k.Doubts(now) {
		cpu.Wake(c.mapWanted)
	}
}

// conclude sees a call through to an outcome or its deadline.
func (c *Client) conclude(ctx context.Context, k *call) (wire.Reply, error) {
	for {
		switch {
		case !k.flying:
		case !c.await(ctx, k):
			c.lose(k)
		case !k.outdated:
			final, err := c.judge(k)
			if final && k.Retried() {
				k.pool.retries.release()
			}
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
	cpu.Wake(c.mapWanted)
}

// judge takes in a reply, and reports whether it ends the call.
func (c *Client) judge(k *call) (final bool, err error) {
	r := k.route
	reply := &k.reply
	verdict := k.Judge(r.believed, reply)
	if verdict.RefreshMap {
		cpu.Wake(c.mapWanted)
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
	pause := k.NextPause()
	// Short pauses are for back-pressure, and for a fault that is new.
	knownFault := pause > 0 && !errors.Is(k.cause, errBusy) && k.pool.retries.crowded()
	if pause == retry.LongestPause || knownFault {
		c.awaitTurn(ctx, k)
	} else {
		k.sleep(ctx, pause)
	}
	ending, err := c.decide(ctx, k)
	if ending != retry.GoOn && ending != retry.TimedOut && ending != retry.CallerGone {
		k.pool.retries.release() // the others will end in the same way
	}
	return err
}

// decide returns the error that ends a call after a wait, unless it may go on.
func (c *Client) decide(ctx context.Context, k *call) (retry.Ending, error) {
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
		return ending, nil
	}
	err := c.endingError(ctx, k, ending, survey)
	if k.Unknown(ending) {
		err = fmt.Errorf("%w: %w", ErrOutcomeUnknown, err)
	}
	return ending, err
}
