package swat

import (
	"slices"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// Action is a kind of write.
type Action uint8

// The actions.
const (
	Update Action = iota
	Create
	Delete
)

// Change is a write of a shard's configuration. It must fail unless the stored one still has Shard.Version.
type Change struct {
	Action Action
	Shard  cluster.Shard
	Why    string // for the log
}

// Apply returns configurations, which are sorted by id, as they would be in ZooKeeper after the changes.
// A change whose version is out of date does nothing.
func Apply(shards []cluster.Shard, changes ...Change) []cluster.Shard {
	byID := func(s cluster.Shard, id cluster.ShardID) int { return s.ID.Compare(id) }
	shards = slices.Clone(shards)
	for _, change := range changes {
		i, exists := slices.BinarySearchFunc(shards, change.Shard.ID, byID)
		switch {
		case change.Action == Create && !exists:
			shards = slices.Insert(shards, i, change.Shard)
		case change.Action == Create || !exists || shards[i].Version != change.Shard.Version:
			// ZooKeeper would refuse it.
		case change.Action == Delete:
			shards = slices.Delete(shards, i, i+1)
		default:
			shards[i] = change.Shard
			shards[i].Version++
		}
	}
	return shards
}

func logChange(log *zap.Logger, change Change) {
	log.Info(change.Why, zap.Stringer("shard", change.Shard.ID), zap.Uint32("epoch", change.Shard.Epoch))
}
