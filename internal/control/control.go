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

	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/wire"
)

const (
	// ProbeTimeout is how long a node may take to answer before it counts as down.
	ProbeTimeout = 2 * time.Second
	pollPause    = 25 * time.Millisecond
)

// Survey is what some nodes said at one time.
type Survey struct {
	View    *cluster.View            // the most recent of theirs, or nil
	Answers map[string]*wire.Welcome // by address
	Err     error                    // of the others
}

// Probe asks all nodes at once.
func Probe(ctx context.Context, addrs []string) *Survey {
	ctx, cancel := context.WithTimeout(ctx, ProbeTimeout)
	defer cancel()
	s := &Survey{Answers: map[string]*wire.Welcome{}}
	var mu sync.Mutex
	var asks sync.WaitGroup
	for _, addr := range addrs {
		asks.Go(func() {
			welcome, err := wire.Ask(ctx, addr, wire.Hello{Purpose: wire.ForStatus})
			mu.Lock()
			defer mu.Unlock()
			if err != nil || welcome.View == nil {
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

// age grows with each change of a view, other than a drop or a departure.
func age(view *cluster.View) (age int64) {
	for i := range view.Shards {
		age += int64(view.Shards[i].Version) + 1
	}
	return age + int64(view.Catalog.LastID)<<32 + int64(len(view.Nodes))
}

// Look probes the given nodes and those that they name. It fails if none answers.
func Look(ctx context.Context, addrs []string) (*Survey, error) {
	s := Probe(ctx, addrs)
	if s.View == nil {
		return nil, fmt.Errorf("no HydraDB node answers at %v: check the address, and that the cluster is up: %w", addrs, s.Err)
	}
	s.Widen(ctx, addrs)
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
	maps.Copy(s.Answers, Probe(ctx, others).Answers)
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

// edit has one running node change the catalog, and waits until all of them show the effect.
func edit(ctx context.Context, addrs []string, purpose wire.Purpose, keyspace cluster.Keyspace,
	shows func(*cluster.View) bool,
) (*cluster.View, error) {
	s, err := Look(ctx, addrs)
	if err != nil {
		return nil, err
	}
	running := slices.Sorted(maps.Keys(s.Answers))
	if _, err := wire.Ask(ctx, running[0], wire.Hello{Purpose: purpose, Keyspace: &keyspace}); err != nil {
		return nil, err
	}
	if err := Poll(ctx, func() (bool, error) {
		s = Probe(ctx, running)
		return s.All(shows), nil
	}); err != nil {
		return nil, fmt.Errorf("the change to %q is recorded, but has yet to take effect: see `hydractl cluster status`, "+
			"and check that a SWAT member runs: %w", keyspace.Name, err)
	}
	return s.View, nil
}

// Create adds a keyspace, with defaults for the settings that are zero, and returns it once it is whole.
func Create(ctx context.Context, addrs []string, keyspace cluster.Keyspace) (*cluster.Keyspace, error) {
	view, err := edit(ctx, addrs, wire.ForCreate, keyspace, func(view *cluster.View) bool {
		created := view.Catalog.Named(keyspace.Name)
		return created != nil && view.Ready(created)
	})
	if err != nil {
		return nil, err
	}
	return view.Catalog.Named(keyspace.Name), nil
}

// Drop deletes a keyspace with all its data.
func Drop(ctx context.Context, addrs []string, name string) error {
	_, err := edit(ctx, addrs, wire.ForDrop, cluster.Keyspace{Name: name}, func(view *cluster.View) bool {
		return view.Catalog.Named(name) == nil
	})
	return err
}

// Recover lets any running copy take over each shard of a keyspace that has no running primary, whatever
// that loses, and waits until they serve.
func Recover(ctx context.Context, addrs []string, name string) error {
	_, err := edit(ctx, addrs, wire.ForRecover, cluster.Keyspace{Name: name}, func(view *cluster.View) bool {
		keyspace := view.Catalog.Named(name)
		return keyspace != nil && !slices.ContainsFunc(view.ShardsOf(keyspace.ID), func(s cluster.Shard) bool {
			return !s.Active || !view.Running(s.Leader())
		})
	})
	return err
}

// InitialKeyspaces are those of a new local cluster or standalone node.
func InitialKeyspaces(durability cluster.Durability, memory uint64, lease time.Duration) []cluster.Keyspace {
	return []cluster.Keyspace{
		{Name: cluster.DefaultKeyspace, Mode: cluster.Store, Durability: durability, Memory: memory, Lease: lease},
		{Name: "cache", Mode: cluster.Cache, Memory: memory, Lease: lease},
	}
}
