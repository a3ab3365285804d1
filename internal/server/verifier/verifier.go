// Package verifier computes the digests by which `hydractl cluster verify` compares the copies of a shard.
//
// Copies that take writes are never at the same position at the same time, so they agree on a place in the log instead.
// The operator's command drives each node through these steps, all under one random token:
//
//  1. Begin, on every copy: the copy starts to look out for a marker with that token.
//  2. Mark, on the primary: it logs the marker. A copy that applies it walks its items as of that position, while
//     writes go on. Package digest has the walk.
//  3. Poll, until the digest is complete. If the digest of the disk is wanted too, the copy's stored records are
//     replayed up to the marker (disk.go).
//  4. End. A verification that is not polled expires, so a command that dies leaves nothing behind.
//
// Start with [Verifier.Step].
package verifier

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/format/digest"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/disk"
	"github.com/hydradb/hydradb/internal/server/worker"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	maxVerifications = 64
	maxExpiry        = time.Hour
)

var errNotInSync = errors.New("its copy is out of sync, or the shard has a new epoch")

// Verifier keeps the verifications that are under way on a node. Any goroutine may call its methods.
type Verifier struct {
	// ctx ends when the node begins to stop, and with it every verification.
	ctx     context.Context
	tasks   *sync.WaitGroup
	workers *worker.Pool
	folder  *disk.Folder

	// readingDisk is held while a copy is read from the disk, since each such digest takes a core and a large table.
	readingDisk sync.Mutex

	// mu guards the map. Each verification belongs to the worker of its copy.
	mu      sync.Mutex
	byToken map[int64]*verification
}

// verification is the digest of one copy.
type verification struct {
	// request is the one that began the verification. It and copy are fixed, and any goroutine may read them.
	request wire.VerifyRequest
	copy    *worker.HostedCopy
	walk    *digest.Walk
	// disk is nil unless the digest of the disk was asked for.
	disk *diskDigest
	// end has the verification cleaned up. Any goroutine may call it.
	end context.CancelFunc
	// expiry calls end, unless a poll puts it off.
	expiry *time.Timer
}

// New returns the verifier of a node that runs until ctx ends. Its goroutines are added to tasks.
func New(ctx context.Context, tasks *sync.WaitGroup, workers *worker.Pool, folder *disk.Folder) *Verifier {
	return &Verifier{ctx: ctx, tasks: tasks, workers: workers, folder: folder, byToken: map[int64]*verification{}}
}

// Step takes one step of a verification, on the worker of its copy. Only a poll returns a state.
func (vr *Verifier) Step(req *wire.VerifyRequest) (*wire.VerifyState, error) {
	if req == nil || req.Token == 0 || req.Scope.First > req.Scope.Last {
		return nil, errors.New("malformed hello: a verification takes a token and a range")
	}
	return worker.Ask(vr.workers, req.Shard, func(now clock.Instant, c *worker.HostedCopy) (*wire.VerifyState, error) {
		if req.Step == wire.VerifyBegin {
			return nil, vr.begin(c, req)
		}
		v := vr.find(req.Token)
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

func (vr *Verifier) begin(c *worker.HostedCopy, req *wire.VerifyRequest) error {
	if req.Expiry <= 0 || req.Expiry > maxExpiry {
		return fmt.Errorf("malformed hello: a verification must expire within %v", maxExpiry)
	}
	if !c.InSync(req.Epoch) {
		return errNotInSync
	}
	v := &verification{request: *req, copy: c, walk: digest.NewWalk(req.Token, req.Scope)}
	if err := vr.add(v); err != nil {
		return err
	}

	ctx, cancel := context.WithCancel(vr.ctx)
	v.end = cancel
	v.expiry = time.AfterFunc(req.Expiry, cancel)
	c.Store.Digest(v.walk)
	if req.Disk {
		v.disk = vr.beginDiskDigest(ctx, req.Shard, req.Scope)
	}
	vr.tasks.Go(func() {
		<-ctx.Done()
		vr.cleanUp(v)
	})
	return nil
}

// cleanUp runs away from the copy's worker, which may be busy or stuck.
func (vr *Verifier) cleanUp(v *verification) {
	v.expiry.Stop()
	vr.remove(v.request.Token)
	v.copy.Post(func(clock.Instant) { v.walk.Stop() })
}

func (v *verification) poll() (*wire.VerifyState, error) {
	v.expiry.Reset(v.request.Expiry)
	state := &wire.VerifyState{Position: v.walk.Position}
	switch v.walk.Stage {
	case digest.Stopped:
		return nil, errors.New("its copy has changed other than through the log")
	case digest.AwaitingMarker:
		if !v.copy.InSync(v.request.Epoch) {
			return nil, errNotInSync
		}
		state.Awaiting = "the primary's marker"
	case digest.Walking:
	case digest.Complete:
		state.Memory = &v.walk.Digest // it no longer changes, so another goroutine may encode it
		if v.disk == nil {
			state.Done = true
		} else {
			v.disk.poll(v.copy.Durable(), state)
		}
	}
	return state, nil
}

func (vr *Verifier) add(v *verification) error {
	vr.mu.Lock()
	defer vr.mu.Unlock()
	if vr.byToken[v.request.Token] != nil {
		return errors.New("a verification with that token is under way")
	}
	if len(vr.byToken) >= maxVerifications {
		message := fmt.Sprintf("it has its limit of %d verifications under way: let the others end first",
			maxVerifications)
		return &wire.Refusal{Code: wire.CodeLimit, Message: message}
	}
	vr.byToken[v.request.Token] = v
	return nil
}

func (vr *Verifier) find(token int64) *verification {
	vr.mu.Lock()
	defer vr.mu.Unlock()
	return vr.byToken[token]
}

func (vr *Verifier) remove(token int64) {
	vr.mu.Lock()
	defer vr.mu.Unlock()
	delete(vr.byToken, token)
}
