package swat

import (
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
// with an election among its furthest copies. If the disk of some copy is missing, those may lack acknowledged writes,
// so it fails unless acceptLoss is set.
func Reconstruct(disks []cluster.Manifest, acceptLoss bool) (*cluster.View, error) {
	byNode, err := indexByNode(disks)
	if err != nil {
		return nil, err
	}
	r := reconstruction{disks: byNode, acceptLoss: acceptLoss}
	catalog, err := reconstructCatalog(disks, acceptLoss)
	if err != nil {
		return nil, err
	}

	view := &cluster.View{Catalog: catalog, Sources: disks}
	for _, s := range newestShards(disks) {
		k := view.Catalog.WithID(s.ID.Keyspace)
		if k == nil {
			continue
		}
		if err := r.restartShard(k, &s); err != nil {
			return nil, err
		}
		view.Shards = append(view.Shards, s)
	}
	return view, nil
}

func indexByNode(disks []cluster.Manifest) (map[string]*cluster.Manifest, error) {
	byNode := map[string]*cluster.Manifest{}
	for i := range disks {
		disk := &disks[i]
		if disk.ClusterID != disks[0].ClusterID || byNode[disk.Node] != nil {
			return nil, fmt.Errorf("%s is given twice, or belongs to another cluster than %s", disk.Node, disks[0].Node)
		}
		byNode[disk.Node] = disk
	}
	return byNode, nil
}

// reconstructCatalog returns the newest catalog that any disk has, once it has been checked against the others.
func reconstructCatalog(disks []cluster.Manifest, acceptLoss bool) (cluster.Catalog, error) {
	newest := &cluster.Manifest{}
	for i := range disks {
		if newest.Catalog.Format == 0 || disks[i].Catalog.Revision > newest.Catalog.Revision {
			newest = &disks[i]
		}
	}
	catalog := newest.Catalog
	if catalog.Format != cluster.Format {
		return catalog, errors.New("none of these nodes has saved a list of keyspaces that this program can read")
	}
	if err := checkCatalogsAgree(newest, disks); err != nil {
		return catalog, err
	}
	for _, k := range catalog.Keyspaces {
		if err := k.Check(k.Copies); err != nil {
			return catalog, fmt.Errorf("a manifest has been altered: %w", err)
		}
	}
	catalog.Ahead = nil
	if acceptLoss {
		catalog.LastID += idMargin
	}
	return catalog, nil
}

// newestShards returns the newest configuration of each shard that any disk knows, sorted by id. That includes a half
// which a split has cut off, and which had yet to be created.
func newestShards(disks []cluster.Manifest) []cluster.Shard {
	newest := map[cluster.ShardID]cluster.Shard{}
	for i := range disks {
		saved := cluster.View{Shards: disks[i].Shards}
		for _, s := range saved.Configs() {
			known, isKnown := newest[s.ID]
			if !s.Twin && (!isKnown || s.Newer(&known)) {
				newest[s.ID] = *s
			}
		}
	}
	return slices.SortedFunc(maps.Values(newest), func(a, b cluster.Shard) int { return a.ID.Compare(b.ID) })
}

// reconstruction is what one call of Reconstruct goes by.
type reconstruction struct {
	disks      map[string]*cluster.Manifest // by node
	acceptLoss bool
}

// restartShard turns a saved configuration into an election among the furthest copies, in an epoch that is new to all.
func (r *reconstruction) restartShard(k *cluster.Keyspace, s *cluster.Shard) error {
	if len(s.Copies) == 0 {
		return fmt.Errorf("a manifest has been altered: shard %d of %s has no copies", s.ID.Index, k.Name)
	}
	missing := slices.IndexFunc(s.Copies, func(node string) bool { return r.disks[node] == nil })
	if missing >= 0 {
		if !r.acceptLoss {
			return fmt.Errorf("%s holds a copy of shard %d of %s, and its data is not among those given: "+
				"add it or, if it is gone for good, give --accept-data-loss", s.Copies[missing], s.ID.Index, k.Name)
		}
		s.WaitOut = true // the missing node may still be serving
	}

	members, end := r.furthestCopies(s)
	if end.Epoch() < s.Stored && k.Mode == cluster.Store && !r.acceptLoss {
		return fmt.Errorf("every folder with shard %d of %s is from before its epoch %d: give the current ones "+
			"or, if they are gone for good, --accept-data-loss", s.ID.Index, k.Name, s.Stored)
	}
	s.InSync = members
	if len(members) == 0 {
		r.moveToAnyDisk(s)
	}

	s.Version = 0
	s.Child = nil
	s.Stored = min(s.Stored, end.Epoch())
	s.Epoch = max(s.Epoch, end.Epoch()) + epochMargin
	s.BeginElection("")
	if k.Mode == cluster.Cache {
		s.StartEmpty() // it may have been recreated elsewhere since
	}
	return nil
}

// furthestCopies returns the copies whose disks have the most of a shard's log, and where that ends. They name no
// incarnation, so the election counts them all as restarted.
func (r *reconstruction) furthestCopies(s *cluster.Shard) (members []cluster.Member, end record.Position) {
	for _, node := range s.Copies {
		disk := r.disks[node]
		if disk == nil {
			continue
		}
		position := disk.Positions[s.ID.String()]
		if position > end {
			end = position
			members = nil
		}
		if position == end {
			members = append(members, cluster.Member{Node: node, Disk: disk.Disk})
		}
	}
	return members, end
}

// moveToAnyDisk lets a shard whose copies are all gone start empty, on a node that is there.
func (r *reconstruction) moveToAnyDisk(s *cluster.Shard) {
	nodes := slices.Sorted(maps.Keys(r.disks))
	disk := r.disks[nodes[0]]
	s.Move = cluster.Move{}
	s.Copies = slices.Concat([]string{disk.Node}, s.Copies[1:])
	s.InSync = []cluster.Member{{Node: disk.Node, Disk: disk.Disk}}
}
