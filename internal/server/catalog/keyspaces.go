//go:build ignore

package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

const editTimeout = 8 * time.Second

func missingKeyspace(view *cluster.View, wanted *cluster.Keyspace) error {
	if wanted.ID > view.Catalog.LastID {
		return &wire.Refusal{Code: wire.CodeStarting, Message: fmt.Sprintf("this node has yet to hear of the keyspace %q", wanted.Name)}
	}
	return &wire.Refusal{Code: wire.CodeNoKeyspace, Message: fmt.Sprintf(
		"there is no keyspace %q: see `hydractl keyspace list`, or create it with `hydractl keyspace create`", wanted.Name)}
}

func addKeyspace(catalog *cluster.Catalog, keyspace cluster.Keyspace, nodes []cluster.Node) error {
	if len(nodes) == 0 {
		return errors.New("no node is registered: try again shortly")
	}
	workers := slices.MinFunc(nodes, func(a, b cluster.Node) int { return a.Workers - b.Workers }).Workers
	keyspace = keyspace.WithDefaults(len(nodes), workers)
	keyspace.AcceptLoss = nil
	keyspace.Tokens = nil
	keyspace.Pinned = nil
	keyspace.MinShards = 0
	keyspace.FirstTerms = cluster.Terms{}
	if err := keyspace.Check(len(nodes)); err != nil {
		return err
	}
	err := catalog.Add(keyspace)
	if errors.Is(err, cluster.ErrKeyspaceExists) {
		return &wire.Refusal{Code: wire.CodeExists, Message: err.Error()}
	}
	return err
}

func (n *Node) editCatalog(view *cluster.View, purpose wire.Purpose, wanted *cluster.Keyspace) error {
	switch purpose {
	case wire.ForCreate, wire.ForAlter, wire.ForDrop, wire.ForRecover:
	case wire.ForAddToken, wire.ForRevokeToken:
		if len(wanted.Tokens) != 1 {
			return errors.New("malformed hello: it must hold one token")
		}
		if purpose == wire.ForAddToken && n.guard.Open() {
			return errors.New("the cluster has no credentials, so anybody could change its tokens: start the nodes with theirs " +
				"(see `hydractl node --help`), or a local cluster with --secure")
		}
	default:
		return fmt.Errorf("this node does not know the purpose %.40q: is it older than the caller?", purpose)
	}
	return n.edit(func(catalog *cluster.Catalog) error {
		if purpose == wire.ForCreate {
			if err := addKeyspace(catalog, *wanted, view.Homes()); err != nil {
				return err
			}
			return checkHosts(view, catalog)
		}
		keyspace := catalog.Named(wanted.Name)
		if keyspace == nil {
			return missingKeyspace(view, wanted)
		}
		switch purpose {
		case wire.ForDrop:
			catalog.SpendEpochs(view.ShardsOf(keyspace.ID))
			catalog.Drop(keyspace.ID)
			return nil
		case wire.ForAlter:
			if err := alter(view, keyspace, wanted); err != nil || wanted.Copies+wanted.MinShards == 0 {
				return err
			}
			return checkHosts(view, catalog)
		case wire.ForAddToken:
			return keyspace.AddToken(wanted.Tokens[0])
		case wire.ForRevokeToken:
			return keyspace.RevokeToken(wanted.Tokens[0].Name)
		default:
			return acceptLoss(view, keyspace)
		}
	})
}

func (n *Node) edit(change func(*cluster.Catalog) error) error {
	if disk := n.disk.condition(); n.config.ZooKeeper == "" && disk.State == cluster.DiskHung {
		return disk.Err // a standalone node keeps its catalog on that disk
	}
	ctx, cancel := context.WithTimeout(n.ctx, editTimeout)
	defer cancel()
	return n.directory.Edit(ctx, func(catalog *cluster.Catalog) error {
		catalog.Revision++
		return change(catalog)
	})
}

func alter(view *cluster.View, k, wanted *cluster.Keyspace) error {
	if has := max(len(view.ShardsOf(k.ID)), k.ShardsFor(k.MinShards)); wanted.MinShards != 0 && k.ShardsFor(wanted.MinShards) < has {
		return fmt.Errorf("%q has %d shards, and shards are never merged: ask for more, or restore a backup into a new keyspace", k.Name, has)
	}
	nodes := max(len(view.Homes()), k.Copies) // a node that is down forbids only more copies
	k.Copies = cmp.Or(wanted.Copies, k.Copies)
	k.MinCopies = cmp.Or(wanted.MinCopies, k.MinCopies)
	k.Memory = cmp.Or(wanted.Memory, k.Memory)
	k.MinShards = cmp.Or(wanted.MinShards, k.MinShards)
	if err := alterTerms(view, k, wanted); err != nil {
		return err
	}
	pins := map[uint32]string{}
	maps.Copy(pins, k.Pinned)
	for index, node := range wanted.Pinned {
		switch s := view.Shard(cluster.ShardID{Keyspace: k.ID, Index: index}); {
		case s == nil:
			return fmt.Errorf("%q has no shard %d: see `hydractl cluster status`", k.Name, index)
		case node == "":
			delete(pins, index)
		case !view.Synced(s, node) || view.Catalog.Placement.Shuns(node):
			return fmt.Errorf("%.70q has no copy of that shard that is in sync and stays: see `hydractl cluster status`", node)
		default:
			pins[index] = node
		}
	}
	k.Pinned = pins
	grown := *k
	grown.MinShards = max(k.MinShards, len(view.ShardsOf(k.ID)))
	return grown.Check(nodes)
}

func alterTerms(view *cluster.View, k, wanted *cluster.Keyspace) error {
	terms := cluster.Terms{
		Durability: cmp.Or(wanted.Durability, k.Durability),
		Lease:      cmp.Or(wanted.Lease, k.Lease),
	}
	if terms == k.Terms() {
		return nil
	}
	if err := view.CheckTermsCanChange(k); err != nil {
		return err
	}
	k.SetTerms(terms)
	return nil
}

// acceptLoss lets any copy take over the shards that have no running primary now.
func acceptLoss(view *cluster.View, keyspace *cluster.Keyspace) error {
	keyspace.AcceptLoss = map[uint32]uint32{}
	for _, shard := range view.ShardsOf(keyspace.ID) {
		if !view.Running(shard.Leader()) {
			keyspace.AcceptLoss[shard.ID.Index] = shard.Epoch
		}
	}
	if len(keyspace.AcceptLoss) == 0 {
		return fmt.Errorf("every shard of %q has a running primary, so there is nothing to recover", keyspace.Name)
	}
	return nil
}
