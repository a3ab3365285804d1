package driver

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/layout"
	"github.com/hydradb/hydradb/internal/record"
	"github.com/hydradb/hydradb/internal/wake"
	"github.com/hydradb/hydradb/internal/wire"
)

const (
	firstPause = 100 * time.Microsecond
	lastPause  = 10 * time.Millisecond
	// doubtAfter is how long a primary may keep a call waiting before the client looks for another.
	doubtAfter = 100 * time.Millisecond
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
	k.req, k.hash, k.dst, k.pause, k.sent = *req, hash, dst, 0, since
	k.began = since
	k.deadline, k.doubtAt = k.sent.Add(c.settings.Timeout), k.sent.Add(doubtAfter)
	if _, bounded := ctx.Deadline(); bounded {
		k.deadline = clock.Never
	}
	if req.Op.Writes() {
		k.number++
		k.req.Caller, k.req.Number = k.caller, k.number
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
		if n, k.cause = c.reach(ctx, k); n == nil {
			wake.Signal(c.mapWanted)
			return
		}
	}
	if k.req.Shard = uint16(r.shard.ID.Index); k.req.Flags&wire.Retry == 0 {
		k.req.Seen = max(record.Position(r.seen.Load()), record.Start(r.shard.Epoch))
	}
	if k.flying = k.stage(n); !k.flying {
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
	for now := clock.Now(); now < k.deadline; now = clock.Now() {
		c.doubt(k, now)
		k.timer.Reset(min(k.doubtAt, k.deadline).Sub(now))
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
	if now >= k.doubtAt {
		wake.Signal(c.mapWanted)
		k.doubtAt = now.Add(doubtAfter / 2)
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
	k.req.Flags |= wire.Retry
	k.cause = errNoAnswer
	if n := k.lane.Load().conn; n.Err() != nil {
		k.cause = n.cause()
	}
	wake.Signal(c.mapWanted)
}

// judge takes in a reply, and reports whether it ends the call.
func (c *Client) judge(k *call) (final bool, err error) {
	r, reply, unsure := k.route, &k.reply, k.req.Op.Writes() && k.req.Flags&wire.Retry != 0
	// Seen need only be roughly up to date, and all callers share its cache line.
	if version := uint64(reply.Version); version > r.seen.Load()+256 || reply.Status == wire.Forgotten {
		if reply.Version.Epoch() <= r.shard.Epoch {
			r.seen.Store(version)
		} else {
			wake.Signal(c.mapWanted) // after a split, that position says nothing of the other half's log
		}
	}
	if reply.Lease > 0 {
		r.window.Load().extend(k.lane.Load().conn, k.sent, &reply.Grant)
	}
	switch reply.Status {
	case wire.OK:
		if k.req.Op.Writes() && r.window.Load() != nil {
			c.pointers.Remember(k.hash, reply.Pointer) // which spares every reader here the dead one
		}
		return true, nil
	case wire.WrongLane:
		r.lane.Store(int32(uint16(reply.Result)))
		k.cause = errBusy
	case wire.Busy:
		k.cause = errBusy
	case wire.NotPrimary:
		k.cause = errNoPrimary
		wake.Signal(c.mapWanted)
	case wire.Interrupted:
		c.lose(k)
		k.cause = errInterrupted
	case wire.Forgotten, wire.TooFewCopies, wire.DiskFailing:
		if k.cause = c.statusError(k); unsure {
			return true, fmt.Errorf("%w: %w", ErrOutcomeUnknown, k.cause)
		}
		return reply.Status != wire.Forgotten, k.cause
	default:
		return true, c.statusError(k)
	}
	return false, nil
}

// pause waits before the next attempt, or returns the error that ends the call.
func (c *Client) pause(ctx context.Context, k *call) error {
	if k.pause > 0 {
		block(ctx)
		k.timer.Reset(k.pause)
		select {
		case <-k.timer.C:
		case <-k.route.replaced:
		case <-ctx.Done():
		}
	}
	k.pause, k.sent = min(max(2*k.pause, firstPause), lastPause), clock.Now()
	c.doubt(k, k.sent)

	err, timedOut := ctx.Err(), false
	if err == nil && k.sent >= k.deadline {
		err = context.DeadlineExceeded
	}
	mapErr := c.mapErr.Load()
	switch {
	case c.ctx.Err() != nil:
		err = ErrClosed
	case mapErr != nil && errors.Is(*mapErr, ErrNoKeyspace) && k.pause == lastPause:
		err = *mapErr
	case wire.Refused(k.cause, wire.CodeDenied):
		err = fmt.Errorf("%w: %w", ErrDenied, k.cause)
	case wire.Refused(k.cause, wire.CodeLimit):
		err = fmt.Errorf("%w: %w", ErrUnavailable, k.cause)
	case err == nil && k.sent.Sub(k.began) >= doubtAfter && callerGone(ctx):
		// A shorter wait is ordinary back-pressure, which a client that has only closed its half sits out.
		err = ErrCallerGone
	case err == nil:
		return nil
	default:
		timedOut = true
		err = fmt.Errorf("%w: shard %d of %q: %w (see `hydractl cluster status`): %w", ErrUnavailable, k.route.shard.ID.Index, c.settings.Keyspace, k.cause, err)
	}
	if k.req.Op.Writes() && (timedOut || k.req.Flags&wire.Retry != 0) {
		return fmt.Errorf("%w: %w", ErrOutcomeUnknown, err)
	}
	return err
}
