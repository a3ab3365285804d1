package control

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/server/health"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/digest"
	"github.com/hydradb/hydradb/internal/format/wire"
)

var (
	errOlderRelease = errors.New("it runs an older release, which cannot verify: upgrade it")
	errNoMarker     = errors.New("its primary could not start the comparison")
)

// copyDigests is one copy's part in a digestRun.
type copyDigests struct {
	node  cluster.Node
	state wire.VerifyState
	err   error // why it has dropped out
	begun bool
}

// digestRun has some copies of a shard, its primary among them, compute their digests at one marker.
type digestRun struct {
	caller   transport.Caller
	keyspace *cluster.Keyspace
	request  wire.VerifyRequest
}

// takeDigests returns what each of the nodes has computed. The first must be the shard's primary.
func (c *comparison) takeDigests(ctx context.Context, nodes []cluster.Node, scope digest.Scope,
	disk bool,
) []*copyDigests {
	run := &digestRun{caller: c.survey.Caller, keyspace: c.keyspace, request: wire.VerifyRequest{
		Shard: c.shard.ID, Epoch: c.shard.Epoch, Token: 1 + rand.Int64N(math.MaxInt64), Scope: scope, Disk: disk,
		Expiry: 2 * patienceWith(c.keyspace), // a begun copy may have to wait for one that does not answer
	}}
	var copies []*copyDigests
	for _, node := range nodes {
		copies = append(copies, &copyDigests{node: node})
	}
	defer inParallel(copies, func(d *copyDigests) { run.end(ctx, d) })

	inParallel(copies, func(d *copyDigests) {
		_, d.err = run.ask(ctx, d, wire.VerifyBegin)
		d.begun = d.err == nil
	})
	primary := copies[0]
	if primary.err == nil {
		_, primary.err = run.ask(ctx, primary, wire.VerifyMark)
	}
	marked := primary.err == nil
	inParallel(copies, func(d *copyDigests) {
		switch {
		case d.err != nil:
		case marked:
			d.err = run.await(ctx, d)
		default:
			d.err = errNoMarker
		}
	})
	return copies
}

func inParallel(copies []*copyDigests, do func(*copyDigests)) {
	var all sync.WaitGroup
	for _, d := range copies {
		all.Go(func() { do(d) })
	}
	all.Wait()
}

func (r *digestRun) ask(ctx context.Context, d *copyDigests, step wire.VerifyStep) (*wire.Welcome, error) {
	ctx, cancel := context.WithTimeout(ctx, patienceWith(r.keyspace))
	defer cancel()
	request := r.request
	request.Step = step
	// With a keyspace in it, a node of an older release gets as far as saying that it does not know the purpose.
	hello := wire.Hello{Purpose: wire.ForVerify, Keyspace: &cluster.Keyspace{ID: r.keyspace.ID}, Verify: &request}
	welcome, err := r.caller.Ask(ctx, d.node.Addr, hello)
	switch {
	case wire.UnknownPurpose(err):
		return nil, errOlderRelease
	case err == nil && welcome.Node != d.node.Member:
		return nil, errors.New("it has restarted")
	}
	return welcome, err
}

// await polls a copy for as long as it works, but not for as long as it may wait for a primary or a disk that hangs.
func (r *digestRun) await(ctx context.Context, d *copyDigests) error {
	since := time.Now()
	return Poll(ctx, func() (bool, error) {
		welcome, err := r.ask(ctx, d, wire.VerifyPoll)
		if err != nil {
			return false, err
		}
		if welcome.Verify == nil {
			return false, errors.New("its answer is malformed")
		}
		if welcome.Verify.Awaiting == "" || welcome.Verify.Awaiting != d.state.Awaiting {
			since = time.Now()
		}
		d.state = *welcome.Verify
		if time.Since(since) > patienceWith(r.keyspace) {
			return false, fmt.Errorf("it has waited in vain for %s", d.state.Awaiting)
		}
		return d.state.Done, nil
	})
}

// end frees what a node holds for the run, after an interrupt too. If that fails, the node's own expiry does it.
func (r *digestRun) end(ctx context.Context, d *copyDigests) {
	if d.begun {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), health.ProbeTimeout)
		defer cancel()
		_, _ = r.ask(ctx, d, wire.VerifyEnd)
	}
}
