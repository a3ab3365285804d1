// Package control administers a cluster through its nodes.
package control

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hydradb/hydradb/internal/server/health"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/wire"
)

const pollPause = 25 * time.Millisecond

// Cluster says how to reach some nodes of a cluster.
type Cluster struct {
	Addrs []string
	transport.Caller
	// Waiting, unless it is nil, hears what a change is waiting for.
	Waiting func(what string)
}

// At returns a cluster that takes no credentials.
func At(addrs ...string) Cluster { return Cluster{Addrs: addrs} }

// Probe asks all nodes at once.
func (c Cluster) Probe(ctx context.Context) *health.Survey {
	return health.Probe(ctx, c.Caller, c.Addrs)
}

// Look probes the given nodes and those that they name. It fails if none answers.
func (c Cluster) Look(ctx context.Context) (*health.Survey, error) {
	s := c.Probe(ctx)
	if refusal, ok := errors.AsType[*wire.Refusal](s.Err); s.View == nil && ok && refusal.Code == wire.CodeDenied {
		return nil, refusal
	}
	if s.View == nil {
		return nil, fmt.Errorf("no HydraDB node answers at %v: check the address, and that the cluster is up: %w", c.Addrs, s.Err)
	}
	s.Widen(ctx, c.Addrs)
	return s, nil
}

// Poll calls done until it returns true or an error, or ctx ends.
func Poll(ctx context.Context, done func() (bool, error)) error {
	for pause := pollPause; ; pause = min(pause+pause/8, 10*pollPause) {
		if ok, err := done(); ok || err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
	}
}
