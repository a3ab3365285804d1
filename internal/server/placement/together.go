package placement

import (
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// keepsTogether reports whether one node is to lead all shards of a keyspace.
//
// Where nodes outnumber their cores, each primary is a process that clients must wait to be scheduled, whereas a
// secondary works in large batches that nobody waits for. It is done only if every node has every shard anyway.
func (l *loads) keepsTogether(k *cluster.Keyspace) bool {
	return l.view.Catalog.Placement.Together && k.Copies > 1 && k.Copies >= len(l.eligible)
}

// commonPrimary returns the node that already leads the most shards of the keyspaces that are kept together, so that
// few are handed over. Some node must be eligible.
func (l *loads) commonPrimary(k *cluster.Keyspace) string {
	led := map[string]int{}
	for i := range l.view.Catalog.Keyspaces {
		other := &l.view.Catalog.Keyspaces[i]
		if !l.keepsTogether(other) {
			continue
		}
		for _, node := range l.eligible {
			led[node] += l.primaries.count(other.ID, node)
		}
	}
	candidates := withBestDisks(l.view, k, l.eligible)
	return slices.MaxFunc(candidates, func(a, b string) int { return led[a] - led[b] })
}

// maybeGatherPrimary hands one shard of a keyspace that is kept together over to the common primary.
func (b balancer) maybeGatherPrimary(k *cluster.Keyspace) (stepped bool) {
	if len(b.loads.eligible) == 0 {
		return false
	}
	common := b.loads.commonPrimary(k)
	if !b.loads.takesMore(k, common) {
		return false
	}
	shards := b.view.ShardsOf(k.ID)
	for i := range shards {
		s := &shards[i]
		if b.view.DiskFor(k, s.Primary).Faulty() {
			continue // that primary names its own successors, since the common primary may be on the same disk
		}
		if s.Primary != common && b.mayTakeFrom(k, s, s.Primary) && b.view.Synced(s, common) {
			return b.tryHandOver(s, common, "to keep the primaries together")
		}
	}
	return false
}
