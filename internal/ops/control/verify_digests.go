package control

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/digest"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/health"
)

var (
	errOlderRelease = errors.New("it runs an older release, which cannot verify: upgrade it")
	errNoMarker     = errors.New("its primary could not start the comparison")
)

// copyDigests is one copy's part in a digestRun.
type copyDigests struct {
	node  cluster.Node
	state wire.VerifyState // as the node last reported it
	err   error            // why the copy has dropped out
	begun bool             // the node holds something for this run, which must be ended
}

// digestRun has some copies of a shard, its primary among them, compute their digests at one position of the log.
//
// First every copy is told to watch for a marker with a random token. Only then does the primary log that marker, so no
// copy can miss it. Each copy digests its content as it was at the marker, and is polled for the result.
type digestRun struct {
	caller   transport.Caller
	keyspace *cluster.Keyspace
	request  wire.VerifyRequest
}

// takeDigests returns what each of the nodes has computed. The first must be the shard's primary.
func (c *comparison) takeDigests(
	ctx context.Context,
	nodes []cluster.Node,
	scope digest.Scope,
	disk bool,
) []*copyDigests {
	request := wire.VerifyRequest{
		Shard:  c.shard.ID,
		Epoch:  c.shard.Epoch,
		Token:  1 + rand.Int64N(math.MaxInt64),
		Scope:  scope,
		Disk:   disk,
		Expiry: 2 * patienceWith(c.keyspace), // a copy may have to wait for another that does not answer
	}
	run := &digestRun{caller: c.survey.Caller, keyspace: c.keyspace, request: request}
	return run.collect(ctx, nodes)
}

func (r *digestRun) collect(ctx context.Context, nodes []cluster.Node) (copies []*copyDigests) {
	for _, node := range nodes {
		copies = append(copies, &copyDigests{node: node})
	}
	defer inParallel(copies, func(d *copyDigests) { r.end(ctx, d) })

	inParallel(copies, func(d *copyDigests) {
		_, d.err = r.ask(ctx, d, wire.VerifyBegin)
		d.begun = d.err == nil
	})
	primary := copies[0]
	if primary.err == nil {
		_, primary.err = r.ask(ctx, primary, wire.VerifyMark)
	}
	marked := primary.err == nil
	inParallel(copies, func(d *copyDigests) {
		switch {
		case d.err != nil:
		case marked:
			d.err = r.await(ctx, d)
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
	// Only if the hello has a keyspace does a node of an older release get far enough to refuse its purpose.
	hello := keyspaceRequest(wire.ForVerify, cluster.Keyspace{ID: r.keyspace.ID})
	hello.Verify = &request
	welcome, err := r.caller.Ask(ctx, d.node.Addr, hello)
	switch {
	case wire.UnknownPurpose(err):
		return nil, errOlderRelease
	case err == nil && welcome.Node != d.node.Member:
		return nil, errRestarted
	}
	return welcome, err
}

// await polls a copy until it is done. Computing may take any time, but waiting for one thing may not, since the
// primary or a disk may hang.
func (r *digestRun) await(ctx context.Context, d *copyDigests) error {
	waitingSince := time.Now()
	return Poll(ctx, func() (bool, error) {
		welcome, err := r.ask(ctx, d, wire.VerifyPoll)
		if err != nil {
			return false, err
		}
		if welcome.Verify == nil {
			return false, errors.New("its answer is malformed")
		}
		if welcome.Verify.Awaiting == "" || welcome.Verify.Awaiting != d.state.Awaiting {
			waitingSince = time.Now()
		}
		d.state = *welcome.Verify
		if time.Since(waitingSince) > patienceWith(r.keyspace) {
			return false, fmt.Errorf("it has waited in vain for %s", d.state.Awaiting)
		}
		return d.state.Done, nil
	})
}

// end frees what a node holds for the run, after an interrupt too. If that fails, the node's own expiry does it.
func (r *digestRun) end(ctx context.Context, d *copyDigests) {
	if !d.begun {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), health.ProbeTimeout)
	defer cancel()
	_, _ = r.ask(ctx, d, wire.VerifyEnd)
}
