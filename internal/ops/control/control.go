// Package control administers a cluster through its nodes.
package control

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

const (
	// ProbeTimeout is how long a node may take to answer before it counts as down.
	ProbeTimeout = 2 * time.Second
	pollPause    = 25 * time.Millisecond
)

// Cluster says how to reach some nodes of a cluster.
type Cluster struct {
	Addrs []string
	wire.Caller
	// Waiting, unless it is nil, hears what a change is waiting for.
	Waiting func(what string)
}

// At returns a cluster that takes no credentials.
func At(addrs ...string) Cluster { return Cluster{Addrs: addrs} }

// Survey is what some nodes said at one time.
type Survey struct {
	caller  wire.Caller
	View    *cluster.View            // the most recent of theirs, or nil
	Answers map[string]*wire.Welcome // by address
	Err     error                    // of the others
}

// Probe asks all nodes at once.
func (c Cluster) Probe(ctx context.Context) *Survey { return c.probe(ctx, wire.ForStatus) }

// Measure asks the nodes of a view for their stats.
func Measure(ctx context.Context, caller wire.Caller, view *cluster.View) *Survey {
	c := Cluster{Caller: caller}
	for _, node := range view.Nodes {
		c.Addrs = append(c.Addrs, node.Addr)
	}
	s := c.probe(ctx, wire.ForStats)
	s.View = view
	return s
}

func (c Cluster) probe(ctx context.Context, purpose wire.Purpose) *Survey {
	ctx, cancel := context.WithTimeout(ctx, ProbeTimeout)
	defer cancel()
	s := &Survey{caller: c.Caller, Answers: map[string]*wire.Welcome{}}
	var mu sync.Mutex
	var asks sync.WaitGroup
	for _, addr := range c.Addrs {
		asks.Go(func() {
			welcome, err := c.Ask(ctx, addr, wire.Hello{Purpose: purpose})
			mu.Lock()
			defer mu.Unlock()
			if err != nil || (welcome.View == nil && purpose == wire.ForStatus) {
				s.Err = errors.Join(s.Err, err)
				return
			}
			if s.Answers[addr] = welcome; s.View == nil || age(welcome.View) > age(s.View) {
				s.View = welcome.View
			}
		})
	}
	asks.Wait()
	return s
}

// age grows with each change of a view, other than a departure.
func age(view *cluster.View) (age int64) {
	for i := range view.Shards {
		age += int64(view.Shards[i].Version) + 1
	}
	return age + int64(view.Catalog.Revision)<<32 + int64(len(view.Nodes))
}

// Look probes the given nodes and those that they name. It fails if none answers.
func (c Cluster) Look(ctx context.Context) (*Survey, error) {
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

// Widen probes the nodes that the view names, but for those at the given addresses.
func (s *Survey) Widen(ctx context.Context, except []string) {
	if s.View == nil {
		return
	}
	var others []string
	for _, node := range s.View.Nodes {
		if !slices.Contains(except, node.Addr) {
			others = append(others, node.Addr)
		}
	}
	maps.Copy(s.Answers, Cluster{Addrs: others, Caller: s.caller}.Probe(ctx).Answers)
}

// All reports whether a node has answered, and the view of each that has satisfies holds.
func (s *Survey) All(holds func(*cluster.View) bool) bool {
	for _, welcome := range s.Answers {
		if !holds(welcome.View) {
			return false
		}
	}
	return len(s.Answers) > 0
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
