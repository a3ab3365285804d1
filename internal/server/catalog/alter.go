package catalog

import (
	"cmp"
	"fmt"
	"maps"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// AlterKeyspace gives a keyspace the settings that are wanted. A setting that is zero in wanted stays as it is.
func AlterKeyspace(view *cluster.View, keyspace, wanted *cluster.Keyspace) error {
	shards := len(view.ShardsOf(keyspace.ID))
	planned := max(shards, keyspace.ShardsFor(keyspace.MinShards))
	if wanted.MinShards != 0 && keyspace.ShardsFor(wanted.MinShards) < planned {
		return fmt.Errorf("%q has %d shards, and shards are never merged: "+
			"ask for more, or restore a backup into a new keyspace", keyspace.Name, planned)
	}
	// While a node is down, the keyspace may keep the copies that it has. It only cannot get more.
	nodes := max(len(view.EligibleNodes()), keyspace.Copies)

	keyspace.Copies = cmp.Or(wanted.Copies, keyspace.Copies)
	keyspace.MinCopies = cmp.Or(wanted.MinCopies, keyspace.MinCopies)
	keyspace.Memory = cmp.Or(wanted.Memory, keyspace.Memory)
	keyspace.MinShards = cmp.Or(wanted.MinShards, keyspace.MinShards)
	if err := alterTerms(view, keyspace, wanted); err != nil {
		return err
	}
	if err := alterPins(view, keyspace, wanted.Pinned); err != nil {
		return err
	}

	// The settings must also suit the shards that splits have added.
	grown := *keyspace
	grown.MinShards = max(keyspace.MinShards, shards)
	return grown.Check(nodes)
}

// alterTerms changes the durability and the length of the serving lease.
func alterTerms(view *cluster.View, keyspace, wanted *cluster.Keyspace) error {
	terms := cluster.Terms{
		Durability: cmp.Or(wanted.Durability, keyspace.Durability),
		Lease:      cmp.Or(wanted.Lease, keyspace.Lease),
	}
	if terms == keyspace.Terms() {
		return nil
	}
	if err := view.CheckTermsCanChange(keyspace); err != nil {
		return err
	}
	keyspace.SetTerms(terms)
	return nil
}

// alterPins changes which nodes are to lead some shards. The empty name removes a shard's pin.
func alterPins(view *cluster.View, keyspace *cluster.Keyspace, wanted map[uint32]string) error {
	pins := map[uint32]string{} // a new map, since views may share the old one
	maps.Copy(pins, keyspace.Pinned)
	for index, node := range wanted {
		shard := view.Shard(cluster.ShardID{Keyspace: keyspace.ID, Index: index})
		switch {
		case shard == nil:
			return fmt.Errorf("%q has no shard %d: see `hydractl cluster status`", keyspace.Name, index)
		case node == "":
			delete(pins, index)
		case !view.Synced(shard, node) || view.Catalog.Placement.Shuns(node):
			return fmt.Errorf("%.70q has no copy of that shard that is in sync and stays: "+
				"see `hydractl cluster status`", node)
		default:
			pins[index] = node
		}
	}
	keyspace.Pinned = pins
	return nil
}
