package placement

import (
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// keepsTogether reports whether one node is to lead all shards of a keyspace.
//
// Where nodes outnumber their cores, each primary is a process that clients must wait to be scheduled, whereas a
// secondary works in large batches that nobody waits for. It is done only if every node has every shard anyway.
func (p *planner) keepsTogether(k *cluster.Keyspace) bool {
	return p.settings.Together && k.Copies > 1 && k.Copies >= len(p.homes)
}

// commonLeader returns the node that leads the most shards of such keyspaces already, so that few are handed over.
func (p *planner) commonLeader(k *cluster.Keyspace) string {
	led := map[string]int{}
	for i := range p.view.Catalog.Keyspaces {
		if other := &p.view.Catalog.Keyspaces[i]; p.keepsTogether(other) {
			for _, node := range p.homes {
				led[node] += p.primaries[tallied{other.ID, node}]
			}
		}
	}
	return slices.MaxFunc(p.withBestDisks(k, p.homes), func(a, b string) int { return led[a] - led[b] })
}

// gatherPrimary hands one shard of such a keyspace over to the common leader, and reports whether there was one.
func (p *planner) gatherPrimary(k *cluster.Keyspace) bool {
	if len(p.homes) == 0 {
		return false
	}
	leader := p.commonLeader(k)
	shards := p.view.ShardsOf(k.ID)
	i := slices.IndexFunc(shards, func(s cluster.Shard) bool {
		if p.view.DiskFor(k, s.Primary).Faulty() {
			return false // it names its own heirs, since the leader's disk may be the same one
		}
		return s.Primary != leader && k.Pinned[s.ID.Index] != s.Primary && p.atRest(&s) && p.view.Synced(&s, leader)
	})
	if i < 0 || !p.takesMore(k, leader) {
		return false
	}
	return p.try(&shards[i], func(_ *cluster.Keyspace, s *cluster.Shard) string {
		return p.handOver(s, leader, "to keep the primaries together")
	})
}
