package catalog

import (
	"errors"
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/hostwatch"
)

// CheckRequest refuses what is wrong with a request whatever the catalog holds. A cluster is open if it has no
// credentials.
func CheckRequest(purpose wire.Purpose, wanted *cluster.Keyspace, open bool) error {
	switch purpose {
	case wire.ForCreate, wire.ForAlter, wire.ForDrop, wire.ForRecover:
		return nil
	case wire.ForAddToken, wire.ForRevokeToken:
		if len(wanted.Tokens) != 1 {
			return errors.New("malformed hello: it must hold one token")
		}
		if purpose == wire.ForAddToken && open {
			return errors.New("the cluster has no credentials, so anybody could change its tokens: " +
				"start the nodes with theirs (see `hydractl node --help`), or a local cluster with --secure")
		}
		return nil
	default:
		return fmt.Errorf("this node does not know the purpose %.40q: is it older than the caller?", purpose)
	}
}

// Apply makes the change that a request asks for. The request must have passed [CheckRequest].
func Apply(view *cluster.View, catalog *cluster.Catalog, purpose wire.Purpose, wanted *cluster.Keyspace) error {
	if purpose == wire.ForCreate {
		if err := AddKeyspace(catalog, *wanted, view.EligibleNodes()); err != nil {
			return err
		}
		return hostwatch.CheckCatalog(view, catalog)
	}

	keyspace := catalog.Named(wanted.Name)
	if keyspace == nil {
		return MissingKeyspace(view, wanted)
	}
	switch purpose {
	case wire.ForDrop:
		catalog.SpendEpochs(view.ShardsOf(keyspace.ID))
		catalog.Drop(keyspace.ID)
		return nil
	case wire.ForAlter:
		if err := AlterKeyspace(view, keyspace, wanted); err != nil {
			return err
		}
		if wanted.Copies+wanted.MinShards == 0 {
			return nil // no other setting changes what the hosts have to hold
		}
		return hostwatch.CheckCatalog(view, catalog)
	case wire.ForAddToken:
		return keyspace.AddToken(wanted.Tokens[0])
	case wire.ForRevokeToken:
		return keyspace.RevokeToken(wanted.Tokens[0].Name)
	default:
		return acceptLoss(view, keyspace)
	}
}

// MissingKeyspace returns the refusal for a keyspace that a view lacks. If the caller knows an id that the view has
// not reached, it is the view that is behind, and the refusal tells the caller to try again.
func MissingKeyspace(view *cluster.View, wanted *cluster.Keyspace) error {
	if wanted.ID > view.Catalog.LastID {
		message := fmt.Sprintf("this node has yet to hear of the keyspace %q", wanted.Name)
		return &wire.Refusal{Code: wire.CodeStarting, Message: message}
	}
	message := fmt.Sprintf(
		"there is no keyspace %q: see `hydractl keyspace list`, or create it with `hydractl keyspace create`",
		wanted.Name)
	return &wire.Refusal{Code: wire.CodeNoKeyspace, Message: message}
}

// AddKeyspace adds a keyspace, with defaults that suit the nodes which can be given its copies.
func AddKeyspace(catalog *cluster.Catalog, keyspace cluster.Keyspace, nodes []cluster.Node) error {
	if len(nodes) == 0 {
		return errors.New("no node is registered: try again shortly")
	}
	smallest := slices.MinFunc(nodes, func(a, b cluster.Node) int { return a.Workers - b.Workers })
	keyspace = keyspace.WithDefaults(len(nodes), smallest.Workers)
	clearLaterSettings(&keyspace)
	if err := keyspace.Check(len(nodes)); err != nil {
		return err
	}
	err := catalog.Add(keyspace)
	if errors.Is(err, cluster.ErrKeyspaceExists) {
		return &wire.Refusal{Code: wire.CodeExists, Message: err.Error()}
	}
	return err
}

// clearLaterSettings takes from a new keyspace what only a later request may give it.
func clearLaterSettings(keyspace *cluster.Keyspace) {
	keyspace.AcceptLoss = nil
	keyspace.Tokens = nil
	keyspace.Pinned = nil
	keyspace.MinShards = 0
	keyspace.FirstTerms = cluster.Terms{}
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
