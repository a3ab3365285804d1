//go:build ignore

package node

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/digest"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	maxVerifications      = 64
	maxVerificationExpiry = time.Hour
)

var (
	errNoCopy    = errors.New("it has no copy of the shard")
	errNotInSync = errors.New("its copy is out of sync, or the shard has a new epoch")
	errStopping  = errors.New("the node is stopping")
)

// verifications are the digests that the node's copies are computing for `hydractl cluster verify`.
type verifications struct {
	mu      sync.Mutex
	byToken map[int64]*verification

	// reading is held while a disk is read, since each such digest takes a core and a large table.
	reading sync.Mutex
}

func (all *verifications) add(v *verification) error {
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.byToken[v.Token] != nil {
		return errors.New("a verification with that token is under way")
	}
	if len(all.byToken) >= maxVerifications {
		return &wire.Refusal{Code: wire.CodeLimit, Message: fmt.Sprintf(
			"it has its limit of %d verifications under way: let the others end first", maxVerifications)}
	}
	if all.byToken == nil {
		all.byToken = map[int64]*verification{}
	}
	all.byToken[v.Token] = v
	return nil
}

func (all *verifications) find(token int64) *verification {
	all.mu.Lock()
	defer all.mu.Unlock()
	return all.byToken[token]
}

func (all *verifications) remove(token int64) {
	all.mu.Lock()
	defer all.mu.Unlock()
	delete(all.byToken, token)
}

// verification is the digest of one copy. Its methods run on that copy's worker.
type verification struct {
	wire.VerifyRequest
	copy   *hostedCopy
	walk   *digest.Walk
	disk   *diskDigest // nil unless it was asked for
	end    context.CancelFunc
	expiry *time.Timer
}

// verify takes one step of a verification.
func (n *Node) verify(req *wire.VerifyRequest) (state *wire.VerifyState, err error) {
	if req == nil || req.Token == 0 || req.Scope.First > req.Scope.Last {
		return nil, errors.New("malformed hello: a verification takes a token and a range")
	}
	return askCopy(n, req.Shard, func(now clock.Instant, c *hostedCopy) (*wire.VerifyState, error) {
		if req.Step == wire.VerifyBegin {
			return nil, n.beginVerification(c, req)
		}
		v := n.verifications.find(req.Token)
		if v == nil || v.copy != c {
			return nil, errors.New("the verification has expired, or the node or its copy has started anew")
		}
		switch req.Step {
		case wire.VerifyMark:
			return nil, c.LogMarker(now, req.Token)
		case wire.VerifyPoll:
			return v.poll()
		case wire.VerifyEnd:
			v.end()
			return nil, nil
		}
		return nil, fmt.Errorf("this node does not know the step %.40q of a verification", req.Step)
	})
}

func (n *Node) beginVerification(c *hostedCopy, req *wire.VerifyRequest) error {
	if req.Expiry <= 0 || req.Expiry > maxVerificationExpiry {
		return fmt.Errorf("malformed hello: a verification must expire within %v", maxVerificationExpiry)
	}
	if !c.InSync(req.Epoch) {
		return errNotInSync
	}
	v := &verification{VerifyRequest: *req, copy: c, walk: digest.NewWalk(req.Token, req.Scope)}
	if err := n.verifications.add(v); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(n.ctx)
	v.end = cancel
	v.expiry = time.AfterFunc(req.Expiry, cancel)
	c.Store.Digest(v.walk)
	if req.Disk {
		v.disk = n.beginDiskDigest(ctx, c.id, req.Scope)
	}
	n.tasks.Go(func() {
		<-ctx.Done()
		v.expiry.Stop()
		n.verifications.remove(v.Token)
		c.worker.post(func(clock.Instant) { v.walk.Stop() })
	})
	return nil
}

func (v *verification) poll() (*wire.VerifyState, error) {
	v.expiry.Reset(v.Expiry)
	state := &wire.VerifyState{Position: v.walk.Position}
	switch v.walk.Stage {
	case digest.Stopped:
		return nil, errors.New("its copy has changed other than through the log")
	case digest.AwaitingMarker:
		if !v.copy.InSync(v.Epoch) {
			return nil, errNotInSync
		}
		state.Awaiting = "the primary's marker"
	case digest.Walking:
	case digest.Complete:
		state.Memory = &v.walk.Digest // which no longer changes
		state.Done = v.disk == nil
		if v.disk != nil {
			v.disk.poll(v.copy.Durable(), state)
		}
	}
	return state, nil
}

// askCopy runs question on the worker that owns a copy, unless the node is stopping, and waits for its answer.
func askCopy[T any](n *Node, id cluster.ShardID, question func(clock.Instant, *hostedCopy) (T, error)) (T, error) {
	type answer struct {
		value T
		err   error
	}
	answers := make(chan answer, 1)
	n.withCopy(id, func(now clock.Instant, c *hostedCopy) {
		if n.ctx.Err() == nil {
			value, err := question(now, c)
			answers <- answer{value, err}
		}
	}, func() { answers <- answer{err: errNoCopy} })
	select {
	case a := <-answers:
		return a.value, a.err
	case <-n.ctx.Done():
		var none T
		return none, errStopping
	}
}
