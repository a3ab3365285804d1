package swat

import (
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// A node that has been down since ZooKeeper's backup was made cannot tell that the backup is old, and goes on from it.
// The cluster's history has then forked. Both branches count their epochs and revisions up from the same point, so the
// highest is no longer the latest, and nothing but an operator can tell which branch is to be kept.

func forkError(one, other, evidence string) error {
	return fmt.Errorf("%s and %s have gone separate ways since ZooKeeper was restored: %s. Nothing has been changed. "+
		"Leave out the nodes that ran on the restored ZooKeeper, by moving their folders away. "+
		"Then start on ZooKeeper's current data if you have it, or else rebuild with --accept-data-loss",
		one, other, evidence)
}

// checkCatalogsAgree returns an error unless the newest catalog can have come from that of each folder.
func checkCatalogsAgree(newest *cluster.Manifest, folders []cluster.Manifest) error {
	for i := range folders {
		for _, k := range folders[i].Catalog.Keyspaces {
			later := newest.Catalog.WithID(k.ID)
			if k.ID > newest.Catalog.LastID || (later != nil && later.Name != k.Name) {
				evidence := fmt.Sprintf("only the first knows the keyspace %q", k.Name)
				return forkError(folders[i].Node, newest.Node, evidence)
			}
		}
	}
	return nil
}

// checkShardsAgree returns an error unless the folders that are ahead of ZooKeeper can have gone on from what it holds.
//
// A copy of a store gets into an in-sync set only by way of a member of that set. So if a folder knows of a newcomer,
// some member of ZooKeeper's set must be ahead of ZooKeeper too.
func checkShardsAgree(old *cluster.View, folders []cluster.Manifest) error {
	ahead := map[string]bool{} // it has an entry for each node whose folder is given
	for i := range folders {
		ahead[folders[i].Node] = folders[i].CheckNotAhead(old) != nil
	}
	for i := range folders {
		if !ahead[folders[i].Node] {
			continue
		}
		for _, known := range folders[i].Shards {
			k := old.Catalog.WithID(known.ID.Keyspace)
			stored := old.Shard(known.ID)
			if k == nil || k.Mode != cluster.Store || stored == nil || !hasNewcomer(&known, stored) {
				continue
			}
			if witness := memberLeftBehind(stored, ahead); witness != "" {
				evidence := fmt.Sprintf("they have other copies of shard %d of %q in sync", known.ID.Index, k.Name)
				return forkError(folders[i].Node, witness, evidence)
			}
		}
	}
	return nil
}

// hasNewcomer reports whether the later in-sync set has a node that the earlier one lacks.
func hasNewcomer(later, earlier *cluster.Shard) bool {
	isNew := func(m cluster.Member) bool { return !hasNode(earlier.InSync, m.Node) }
	return slices.ContainsFunc(later.InSync, isNew)
}

// memberLeftBehind returns a member of the in-sync set whose folder is given, unless any member is ahead.
func memberLeftBehind(s *cluster.Shard, ahead map[string]bool) (node string) {
	for _, member := range s.InSync {
		isAhead, given := ahead[member.Node]
		if isAhead {
			return ""
		}
		if given {
			node = member.Node
		}
	}
	return node
}
