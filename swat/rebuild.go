package swat

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

const (
	// epochMargin skips the epochs that may have begun after the nodes last saved their views.
	epochMargin = 16
	// idMargin skips the ids of keyspaces that only a missing node may know.
	idMargin = 16
)

// Reconstruct works out a cluster's catalog and shards from the disks of its stopped nodes. Each shard starts
// with an election among its furthest copies. Without the disk of every copy, one of those may lack
// acknowledged writes, and it fails unless acceptLoss is set.
func Reconstruct(disks []cluster.Manifest, acceptLoss bool) (*cluster.View, error) {
	byNode := map[string]*cluster.Manifest{}
	shards := map[cluster.ShardID]cluster.Shard{}
	view := &cluster.View{Sources: disks}
	var newest *cluster.Manifest
	for i := range disks {
		disk := &disks[i]
		if disk.ClusterID != disks[0].ClusterID || byNode[disk.Node] != nil {
			return nil, fmt.Errorf("%s is given twice, or belongs to another cluster than %s", disk.Node, disks[0].Node)
		}
		byNode[disk.Node] = disk
		if view.Catalog.Format == 0 || disk.Catalog.Revision > view.Catalog.Revision {
			view.Catalog = disk.Catalog
			newest = disk
		}
		for _, s := range (&cluster.View{Shards: disk.Shards}).Configs() {
			if known, ok := shards[s.ID]; !s.Twin && (!ok || s.Newer(&known)) {
				shards[s.ID] = *s
			}
		}
	}
	if view.Catalog.Format != cluster.Format {
		return nil, errors.New("none of these nodes has saved a list of keyspaces that this program can read")
	}
	if err := checkCatalogsAgree(newest, disks); err != nil {
		return nil, err
	}
	for _, k := range view.Catalog.Keyspaces {
		if err := k.Check(k.Copies); err != nil {
			return nil, fmt.Errorf("a manifest has been altered: %w", err)
		}
	}
	view.Catalog.Ahead = nil
	if acceptLoss {
		view.Catalog.LastID += idMargin
	}
	for _, id := range slices.SortedFunc(maps.Keys(shards), cluster.ShardID.Compare) {
		if k := view.Catalog.WithID(id.Keyspace); k != nil {
			s, err := reconstructShard(k, shards[id], byNode, acceptLoss)
			if err != nil {
				return nil, err
			}
			view.Shards = append(view.Shards, s)
		}
	}
	return view, nil
}

func reconstructShard(k *cluster.Keyspace, s cluster.Shard, disks map[string]*cluster.Manifest, acceptLoss bool) (cluster.Shard, error) {
	var furthest record.Position
	if len(s.Copies) == 0 {
		return s, fmt.Errorf("a manifest has been altered: shard %d of %s has no copies", s.ID.Index, k.Name)
	}
	s.InSync = nil
	s.Version = 0
	s.Child = nil
	for _, node := range s.Copies {
		disk := disks[node]
		if disk == nil && !acceptLoss {
			return s, fmt.Errorf("%s holds a copy of shard %d of %s, and its data is not among those given: "+
				"add it or, if it is gone for good, give --accept-data-loss", node, s.ID.Index, k.Name)
		}
		if disk == nil {
			s.WaitOut = true
			continue
		}
		position := disk.Positions[s.ID.String()]
		if position > furthest {
			furthest = position
			s.InSync = nil
		}
		if position == furthest {
			// of no run: all count as restarted
			s.InSync = append(s.InSync, cluster.Member{Node: node, Disk: disk.Disk})
		}
	}
	if s.InSync == nil { // all its copies are gone, so it starts empty on a node that is there
		disk := disks[slices.Sorted(maps.Keys(disks))[0]]
		s.Move = cluster.Move{}
		s.Copies = append([]string{disk.Node}, s.Copies[1:]...)
		s.InSync = []cluster.Member{{Node: disk.Node, Disk: disk.Disk}}
	}
	if furthest.Epoch() < s.Stored && k.Mode == cluster.Store && !acceptLoss {
		return s, fmt.Errorf("every folder with shard %d of %s is from before its epoch %d: give the current ones "+
			"or, if they are gone for good, --accept-data-loss", s.ID.Index, k.Name, s.Stored)
	}
	s.Stored = min(s.Stored, furthest.Epoch())
	s.Epoch = max(s.Epoch, furthest.Epoch()) + epochMargin
	s.BeginElection("")
	if k.Mode == cluster.Cache {
		s.StartEmpty() // it may have been recreated elsewhere since
	}
	return s, nil
}

// Erase deletes a cluster from ZooKeeper, unless it has nodes other than those named.
func Erase(ctx context.Context, z ZooKeeper, nodes []string) error {
	m, err := connect(ctx, z, "", false)
	if errors.Is(err, ErrWrongCluster) {
		return nil
	}
	if err != nil {
		return err
	}
	defer m.conn.Close()
	return within(ctx, func() error {
		running, _, err := m.conn.Children(m.path(nodesDir))
		if others := slices.DeleteFunc(running, func(name string) bool { return slices.Contains(nodes, name) }); len(others) > 0 {
			return fmt.Errorf("the nodes %v still belong to the cluster: stop them first", others)
		}
		for _, name := range slices.Backward(rootChildren) {
			children, _, _ := m.conn.Children(m.path(name))
			for _, child := range children {
				_ = m.conn.Delete(m.path(name, child), -1) // if that fails, so does the next
			}
			err = errors.Join(err, ignoreGone(m.conn.Delete(m.path(name), -1)))
		}
		return err
	})
}
