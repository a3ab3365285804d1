package control

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/health"
)

// The pause between polls grows by an eighth each time, from the first to the longest.
const (
	firstPollPause   = 25 * time.Millisecond
	longestPollPause = 250 * time.Millisecond
)

var errRestarted = errors.New("it has restarted")

// Cluster says how to reach some nodes of a cluster.
type Cluster struct {
	Addrs []string
	transport.Caller
	// Waiting, unless it is nil, hears what a long call is waiting for.
	Waiting func(what string)
}

// At returns a cluster that takes no credentials.
func At(addrs ...string) Cluster { return Cluster{Addrs: addrs} }

// Probe asks the nodes at Addrs for their views, all at once. The survey has no view if none answers.
func (c Cluster) Probe(ctx context.Context) *health.Survey {
	return health.Probe(ctx, c.Caller, c.Addrs)
}

// Look probes the nodes at Addrs, and then the other nodes that they name. It fails if none answers.
func (c Cluster) Look(ctx context.Context) (*health.Survey, error) {
	survey := c.Probe(ctx)
	if survey.View != nil {
		survey.Widen(ctx, c.Addrs)
		return survey, nil
	}
	if refusal, ok := errors.AsType[*wire.Refusal](survey.Err); ok && refusal.Code == wire.CodeDenied {
		return nil, refusal
	}
	return nil, fmt.Errorf("no HydraDB node answers at %v: check the address, and that the cluster is up: %w",
		c.Addrs, survey.Err)
}

func (c Cluster) reportWaiting(what string) {
	if c.Waiting != nil {
		c.Waiting(what)
	}
}

// Poll calls done until it returns true or an error, or ctx ends.
func Poll(ctx context.Context, done func() (bool, error)) error {
	pause := firstPollPause
	for {
		finished, err := done()
		if finished || err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
		pause = min(pause+pause/8, longestPollPause)
	}
}

func noSuchKeyspace(name string) error {
	return fmt.Errorf("there is no keyspace %q: see `hydractl keyspace list`", name)
}
