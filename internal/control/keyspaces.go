package control

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/wire"
)

// edit has one running node change the catalog, and waits until all of them show the effect.
func (c Cluster) edit(ctx context.Context, purpose wire.Purpose, keyspace cluster.Keyspace,
	shows func(*cluster.View) bool,
) (*cluster.View, error) {
	s, err := c.Look(ctx)
	if err != nil {
		return nil, err
	}
	running := slices.Sorted(maps.Keys(s.Answers))
	if _, err := c.Ask(ctx, running[0], wire.Hello{Purpose: purpose, Keyspace: &keyspace}); err != nil {
		return nil, err
	}
	if err := Poll(ctx, func() (bool, error) {
		s = Cluster{running, c.Caller}.Probe(ctx)
		return s.All(shows), nil
	}); err != nil {
		return nil, fmt.Errorf("the change to %q is recorded, but has yet to take effect: see `hydractl cluster status`, "+
			"and check that a SWAT member runs: %w", keyspace.Name, err)
	}
	return s.View, nil
}

// Create adds a keyspace, with defaults for the settings that are zero, and returns it once it is whole.
func (c Cluster) Create(ctx context.Context, keyspace cluster.Keyspace) (*cluster.Keyspace, error) {
	view, err := c.edit(ctx, wire.ForCreate, keyspace, func(view *cluster.View) bool {
		created := view.Catalog.Named(keyspace.Name)
		return created != nil && view.Ready(created)
	})
	if err != nil {
		return nil, err
	}
	return view.Catalog.Named(keyspace.Name), nil
}

// Drop deletes a keyspace with all its data.
func (c Cluster) Drop(ctx context.Context, name string) error {
	_, err := c.edit(ctx, wire.ForDrop, cluster.Keyspace{Name: name}, func(view *cluster.View) bool {
		return view.Catalog.Named(name) == nil
	})
	return err
}

// Recover lets any running copy take over each shard of a keyspace that has no running primary, whatever
// that loses, and waits until they serve.
func (c Cluster) Recover(ctx context.Context, name string) error {
	_, err := c.edit(ctx, wire.ForRecover, cluster.Keyspace{Name: name}, func(view *cluster.View) bool {
		keyspace := view.Catalog.Named(name)
		return keyspace != nil && view.Serving(keyspace)
	})
	return err
}

// AddToken gives a keyspace a token.
func (c Cluster) AddToken(ctx context.Context, keyspace string, token cluster.Token) error {
	return c.editTokens(ctx, wire.ForAddToken, keyspace, token)
}

// RevokeToken takes a token away, which ends the connections that were made with it.
func (c Cluster) RevokeToken(ctx context.Context, keyspace, name string) error {
	return c.editTokens(ctx, wire.ForRevokeToken, keyspace, cluster.Token{Name: name})
}

func (c Cluster) editTokens(ctx context.Context, purpose wire.Purpose, name string, token cluster.Token) error {
	_, err := c.edit(ctx, purpose, cluster.Keyspace{Name: name, Tokens: []cluster.Token{token}}, func(view *cluster.View) bool {
		keyspace := view.Catalog.Named(name)
		return keyspace != nil && keyspace.HasToken(token.Name) == (purpose == wire.ForAddToken)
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
