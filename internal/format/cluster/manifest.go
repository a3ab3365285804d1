package cluster

import (
	"errors"
	"fmt"

	"github.com/hydradb/hydradb/internal/format/record"
)

// ErrZooKeeperBehind means that a node knows a later configuration than ZooKeeper has.
var ErrZooKeeperBehind = errors.New("ZooKeeper's data is from the past")

// Watermark tells which of a data folder and ZooKeeper has been put back to an earlier state.
//
// A node raises Count in its folder, and then publishes it in ZooKeeper. So a folder whose Count is below the published
// one is from the past. And a ZooKeeper whose count is below Configured lacks a change that the node has seen. That
// stays so whatever SWAT goes on to write, since the node publishes nothing there.
type Watermark struct {
	Count uint64 `json:"count"`
	// Configured is the first count that was published after the latest change of configuration.
	Configured uint64 `json:"configured"`
}

// Manifest is what a node's disk knows of its cluster.
type Manifest struct {
	ClusterID string  `json:"cluster_id"`
	Node      string  `json:"node"`
	Disk      uint64  `json:"disk,string"`
	Catalog   Catalog `json:"catalog"`
	Shards    []Shard `json:"shards"`
	// Positions tell how far the disk has each of its copies, by ShardID.String.
	Positions map[string]record.Position `json:"positions"`
	Watermark Watermark                  `json:"watermark,omitzero"`
}

// CheckNotAhead returns an [ErrZooKeeperBehind] if the node knows something that is later than a view.
func (m *Manifest) CheckNotAhead(view *View) error {
	if published, known := view.Watermarks[m.Disk]; known {
		if err := m.CheckPublished(published); err != nil {
			return err
		}
	}
	if m.Catalog.Revision > view.Catalog.Revision || m.Catalog.LastID > view.Catalog.LastID {
		return m.aheadError("a later list of keyspaces")
	}
	for i := range m.Shards {
		known := &m.Shards[i]
		if current := view.Shard(known.ID); current != nil && known.Newer(current) {
			return m.aheadError(fmt.Sprint("a later configuration of shard ", known.ID))
		}
	}
	// The configuration is saved a moment after it has been acted on, so the copies may know more.
	for name, position := range m.Positions {
		var id ShardID
		_, _ = fmt.Sscanf(name, "%d-%d", &id.Keyspace, &id.Index) // a name that is no id matches no shard
		current := view.Config(id)
		if id.Keyspace > view.Catalog.LastID || (current != nil && position.Epoch() > current.Epoch) {
			return m.aheadError("later data of shard " + name)
		}
	}
	return nil
}

// CheckPublished is CheckNotAhead for the count that ZooKeeper has of the node's watermark.
func (m *Manifest) CheckPublished(count uint64) error {
	if count < m.Watermark.Configured {
		return m.aheadError("changes that ZooKeeper lacks")
	}
	return nil
}

func (m *Manifest) aheadError(what string) error {
	return fmt.Errorf("%w: %s knows of %s, so it serves nothing and deletes nothing. "+
		"Put ZooKeeper's current data back or, if that is lost, see `hydractl cluster rebuild --help`. "+
		"If the cluster is meant to go on without what this node knows, move the node's data folder away",
		ErrZooKeeperBehind, m.Node, what)
}
