package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/placement"
)

func (c Cluster) edit(ctx context.Context, purpose wire.Purpose, keyspace cluster.Keyspace,
	shows func(*cluster.View) bool,
) (*cluster.View, error) {
	return c.change(ctx, wire.Hello{Purpose: purpose, Keyspace: &keyspace}, shows)
}

// Create adds a keyspace, with defaults for the settings that are zero, and returns it once it is as whole as the
// disks allow.
func (c Cluster) Create(ctx context.Context, keyspace cluster.Keyspace) (*cluster.Keyspace, error) {
	view, err := c.edit(ctx, wire.ForCreate, keyspace, func(view *cluster.View) bool {
		created := view.Catalog.Named(keyspace.Name)
		if created == nil || !view.Serving(created) {
			return false
		}
		return !slices.ContainsFunc(view.ShardsOf(created.ID), func(s cluster.Shard) bool {
			return !view.Whole(&s) && view.LeftOutForDisks(created, &s) == nil
		})
	})
	if err != nil {
		return nil, err
	}
	return view.Catalog.Named(keyspace.Name), nil
}

// Alter changes the copies, min-copies, memory, min-shards, durability and lease of a keyspace, where they are not
// zero, and waits until its shards have followed. With new copies, min-copies defaults to their majority.
func (c Cluster) Alter(ctx context.Context, wanted cluster.Keyspace) (*cluster.View, error) {
	s, err := c.Look(ctx)
	if err != nil {
		return nil, err
	}
	if old := s.View.Catalog.Named(wanted.Name); old != nil && wanted.Terms() != (cluster.Terms{}) {
		// A node of an earlier release would answer that all is well, and change nothing.
		if err := s.View.CheckTermsCanChange(old); err != nil {
			return nil, err
		}
	}
	if wanted.Copies != 0 {
		wanted.MinCopies = cmp.Or(wanted.MinCopies, wanted.Copies/2+1)
	}
	// Writes would be refused if min-copies rose before the copies are there.
	if old := s.View.Catalog.Named(wanted.Name); old != nil && wanted.MinCopies > old.MinCopies && wanted.MinCopies <= wanted.Copies {
		first := wanted
		first.MinCopies = old.MinCopies
		if _, err := c.alter(ctx, first, s.View.Catalog.Revision); err != nil && ctx.Err() != nil {
			return nil, fmt.Errorf("%w; min-copies is still %d, so run this again", err, old.MinCopies)
		} else if err != nil {
			return nil, err
		}
	}
	return c.alter(ctx, wanted, s.View.Catalog.Revision)
}

// overtakenAfter is far longer than a node takes to see a change of the catalog.
const overtakenAfter = 3 * time.Second

var errOvertaken = errors.New("another command has changed or dropped the keyspace meanwhile: " +
	"see `hydractl keyspace list`")

// alter makes one change. The revision is one that the catalog had before.
func (c Cluster) alter(ctx context.Context, wanted cluster.Keyspace, revision uint64) (*cluster.View, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var differsSince time.Time
	view, err := c.edit(ctx, wire.ForAlter, wanted, func(view *cluster.View) bool {
		k := view.Catalog.Named(wanted.Name)
		switch {
		case k != nil && HasSettings(k, &wanted):
			differsSince = time.Time{}
			return shardsFollow(view, k, &wanted)
		case view.Catalog.Revision <= revision+1: // this node may have yet to see ours
		case differsSince.IsZero():
			differsSince = time.Now()
		case time.Since(differsSince) > overtakenAfter:
			cancel(errOvertaken)
		}
		return false
	})
	if errors.Is(context.Cause(ctx), errOvertaken) {
		return nil, errOvertaken
	}
	return view, err
}

// HasSettings reports whether a keyspace has the wanted settings, as far as those are not zero.
func HasSettings(k, wanted *cluster.Keyspace) bool {
	return k.Copies == cmp.Or(wanted.Copies, k.Copies) &&
		k.MinCopies == cmp.Or(wanted.MinCopies, k.MinCopies) &&
		k.Memory == cmp.Or(wanted.Memory, k.Memory) &&
		k.Durability == cmp.Or(wanted.Durability, k.Durability) &&
		k.Lease == cmp.Or(wanted.Lease, k.Lease)
}

// shardsFollow reports whether all shards of a keyspace have done what the wanted settings ask of them.
func shardsFollow(view *cluster.View, k, wanted *cluster.Keyspace) bool {
	return !slices.ContainsFunc(view.ShardsOf(k.ID), func(s cluster.Shard) bool {
		if wanted.Terms() != (cluster.Terms{}) && s.ChangingTerms(k) {
			return true
		}
		if wanted.Copies == 0 && wanted.MinShards == 0 {
			return false
		}
		return placement.Busy(s) || !view.Whole(&s) || len(s.Copies) != k.Copies || k.Shards<<s.Depth < wanted.MinShards
	})
}

// Pin makes a node the primary of a shard, and keeps it that while it is in sync. With "" SWAT chooses again.
func (c Cluster) Pin(ctx context.Context, name string, index uint32, node string) error {
	_, err := c.edit(ctx, wire.ForAlter, cluster.Keyspace{Name: name, Pinned: map[uint32]string{index: node}}, func(view *cluster.View) bool {
		k := view.Catalog.Named(name)
		if k == nil || k.Pinned[index] != node {
			return false
		}
		s := view.Shard(cluster.ShardID{Keyspace: k.ID, Index: index})
		return node == "" || (s != nil && s.Primary == node && s.Active)
	})
	return err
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
