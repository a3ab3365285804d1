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

func keyspaceRequest(purpose wire.Purpose, keyspace cluster.Keyspace) wire.Hello {
	return wire.Hello{Purpose: purpose, Keyspace: &keyspace}
}

// Create adds a keyspace, with defaults for the settings that are zero. It returns the keyspace once it serves, with
// all copies in sync but for those on faulty disks.
func (c Cluster) Create(ctx context.Context, keyspace cluster.Keyspace) (*cluster.Keyspace, error) {
	view, err := c.change(ctx, keyspaceRequest(wire.ForCreate, keyspace), func(view *cluster.View) bool {
		created := view.Catalog.Named(keyspace.Name)
		if created == nil || !view.Serving(created) {
			return false
		}
		awaitsCopies := func(shard cluster.Shard) bool {
			return !view.Whole(&shard) && view.LeftOutForDisks(created, &shard) == nil
		}
		return !slices.ContainsFunc(view.ShardsOf(created.ID), awaitsCopies)
	})
	if err != nil {
		return nil, err
	}
	return view.Catalog.Named(keyspace.Name), nil
}

// Alter changes the copies, min-copies, memory, min-shards, durability and lease of a keyspace, where they are not
// zero, and waits until its shards have followed. With new copies, min-copies defaults to their majority.
func (c Cluster) Alter(ctx context.Context, wanted cluster.Keyspace) (*cluster.View, error) {
	survey, err := c.Look(ctx)
	if err != nil {
		return nil, err
	}
	revision := survey.View.Catalog.Revision
	old := survey.View.Catalog.Named(wanted.Name) // if it is nil, the node will refuse the change

	if old != nil && changesTerms(&wanted) {
		// A node of an earlier release would answer that all is well, and change nothing.
		if err := survey.View.CheckTermsCanChange(old); err != nil {
			return nil, err
		}
	}
	if wanted.Copies != 0 {
		wanted.MinCopies = cmp.Or(wanted.MinCopies, wanted.Copies/2+1)
	}
	// Writes would be refused if min-copies rose before the new copies are there, so it is changed last.
	if old != nil && wanted.MinCopies > old.MinCopies && wanted.MinCopies <= wanted.Copies {
		copiesFirst := wanted
		copiesFirst.MinCopies = old.MinCopies
		_, err := c.alterOnce(ctx, copiesFirst, revision)
		if err != nil && ctx.Err() != nil {
			return nil, fmt.Errorf("%w; min-copies is still %d, so run this again", err, old.MinCopies)
		}
		if err != nil {
			return nil, err
		}
	}
	return c.alterOnce(ctx, wanted, revision)
}

// changesTerms reports whether the wanted settings include a durability or a lease.
func changesTerms(wanted *cluster.Keyspace) bool { return wanted.Terms() != cluster.Terms{} }

// overtakenAfter is far longer than a node takes to see a change of the catalog.
const overtakenAfter = 3 * time.Second

var errOvertaken = errors.New("another command has changed or dropped the keyspace meanwhile: " +
	"see `hydractl keyspace list`")

// alterOnce makes one change, to a catalog that had some revision before. If another command undoes the change, its
// effect would never show. So this gives up once the catalog has moved on and has lacked the settings for a while.
func (c Cluster) alterOnce(ctx context.Context, wanted cluster.Keyspace, before uint64) (*cluster.View, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var differsSince time.Time
	view, err := c.change(ctx, keyspaceRequest(wire.ForAlter, wanted), func(view *cluster.View) bool {
		keyspace := view.Catalog.Named(wanted.Name)
		switch {
		case keyspace != nil && HasSettings(keyspace, &wanted):
			differsSince = time.Time{}
			return shardsFollow(view, keyspace, &wanted)
		case view.Catalog.Revision <= before+1: // this node may have yet to see our change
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
func HasSettings(keyspace, wanted *cluster.Keyspace) bool {
	return isAsWanted(keyspace.Copies, wanted.Copies) &&
		isAsWanted(keyspace.MinCopies, wanted.MinCopies) &&
		isAsWanted(keyspace.Memory, wanted.Memory) &&
		isAsWanted(keyspace.Durability, wanted.Durability) &&
		isAsWanted(keyspace.Lease, wanted.Lease)
}

// shardsFollow reports whether all shards of a keyspace have done what the wanted settings ask of them.
func shardsFollow(view *cluster.View, keyspace, wanted *cluster.Keyspace) bool {
	movesData := wanted.Copies != 0 || wanted.MinShards != 0
	for _, shard := range view.ShardsOf(keyspace.ID) {
		if changesTerms(wanted) && shard.ChangingTerms(keyspace) {
			return false
		}
		if !movesData {
			continue
		}
		settled := !placement.Busy(shard) && view.Whole(&shard) && len(shard.Copies) == keyspace.Copies
		splitEnough := keyspace.Shards<<shard.Depth >= wanted.MinShards
		if !settled || !splitEnough {
			return false
		}
	}
	return true
}

// Pin makes a node the primary of a shard, now and whenever its copy is in sync. With the node "", SWAT chooses again.
func (c Cluster) Pin(ctx context.Context, name string, index uint32, node string) error {
	request := keyspaceRequest(wire.ForAlter, cluster.Keyspace{Name: name, Pinned: map[uint32]string{index: node}})
	_, err := c.change(ctx, request, func(view *cluster.View) bool {
		keyspace := view.Catalog.Named(name)
		if keyspace == nil || keyspace.Pinned[index] != node {
			return false
		}
		shard := view.Shard(cluster.ShardID{Keyspace: keyspace.ID, Index: index})
		return node == "" || (shard != nil && shard.Primary == node && shard.Active)
	})
	return err
}

// Drop deletes a keyspace with all its data.
func (c Cluster) Drop(ctx context.Context, name string) error {
	request := keyspaceRequest(wire.ForDrop, cluster.Keyspace{Name: name})
	_, err := c.change(ctx, request, func(view *cluster.View) bool { return view.Catalog.Named(name) == nil })
	return err
}

// Recover lets any running copy take over each shard of a keyspace that has no running primary, even if acknowledged
// writes are lost by it. It waits until all shards serve.
func (c Cluster) Recover(ctx context.Context, name string) error {
	request := keyspaceRequest(wire.ForRecover, cluster.Keyspace{Name: name})
	_, err := c.change(ctx, request, func(view *cluster.View) bool {
		keyspace := view.Catalog.Named(name)
		return keyspace != nil && view.Serving(keyspace)
	})
	return err
}

// AddToken gives a keyspace a token.
func (c Cluster) AddToken(ctx context.Context, keyspace string, token cluster.Token) error {
	return c.changeToken(ctx, wire.ForAddToken, keyspace, token)
}

// RevokeToken takes a token away, which ends the connections that were made with it.
func (c Cluster) RevokeToken(ctx context.Context, keyspace, name string) error {
	return c.changeToken(ctx, wire.ForRevokeToken, keyspace, cluster.Token{Name: name})
}

func (c Cluster) changeToken(ctx context.Context, purpose wire.Purpose, name string, token cluster.Token) error {
	request := keyspaceRequest(purpose, cluster.Keyspace{Name: name, Tokens: []cluster.Token{token}})
	shouldHave := purpose == wire.ForAddToken
	_, err := c.change(ctx, request, func(view *cluster.View) bool {
		keyspace := view.Catalog.Named(name)
		return keyspace != nil && keyspace.HasToken(token.Name) == shouldHave
	})
	return err
}
