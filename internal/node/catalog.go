package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/wire"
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
	keyspace.AcceptLoss, keyspace.Tokens = nil, nil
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
	case wire.ForCreate, wire.ForDrop, wire.ForRecover:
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
	ctx, cancel := context.WithTimeout(n.ctx, editTimeout)
	defer cancel()
	return n.directory.Edit(ctx, func(catalog *cluster.Catalog) error {
		if purpose == wire.ForCreate {
			return addKeyspace(catalog, *wanted, view.Nodes)
		}
		keyspace := catalog.Named(wanted.Name)
		if keyspace == nil {
			return missingKeyspace(view, wanted)
		}
		switch purpose {
		case wire.ForDrop:
			catalog.Drop(keyspace.ID)
			return nil
		case wire.ForAddToken:
			return keyspace.AddToken(wanted.Tokens[0])
		case wire.ForRevokeToken:
			return keyspace.RevokeToken(wanted.Tokens[0].Name)
		default:
			return acceptLoss(view, keyspace)
		}
	})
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
