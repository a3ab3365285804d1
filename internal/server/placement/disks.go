package placement

import (
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// takesMore reports whether a node may be given another copy or primary of a keyspace.
func (p *planner) takesMore(k *cluster.Keyspace, node string) bool {
	return p.isHome(node) && p.view.DiskFor(k, node) == cluster.DiskGood
}

// allDisksGood reports whether each copy of a shard may be given more data.
func (p *planner) allDisksGood(k *cluster.Keyspace, s *cluster.Shard) bool {
	return !slices.ContainsFunc(s.Copies, func(node string) bool { return p.view.DiskFor(k, node) != cluster.DiskGood })
}

// withBestDisks returns those of some nodes whose disks are in the best state among them.
func (p *planner) withBestDisks(k *cluster.Keyspace, nodes []string) (best []string) {
	bestRank := 0
	for _, node := range nodes {
		rank := p.view.DiskFor(k, node).Rank()
		switch {
		case best == nil || rank < bestRank:
			best = []string{node}
			bestRank = rank
		case rank == bestRank:
			best = append(best, node)
		}
	}
	return best
}

// bestLeader returns the one of some nodes that should lead another shard, or "" if there are none.
func (p *planner) bestLeader(k *cluster.Keyspace, nodes []string) string {
	return p.leastLeading(k.ID, p.withBestDisks(k, nodes))
}

// leaveFaultyDisk hands a shard over, outside the budget, when its primary has named copies with better disks.
func (p *planner) leaveFaultyDisk(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	report := p.view.Report(s.Primary, s)
	if report == nil || len(report.Heirs) == 0 {
		return ""
	}
	unnamed := func(node string) bool { return !slices.Contains(report.Heirs, node) }
	heir := p.bestLeader(k, slices.DeleteFunc(p.heirs(s, s.Primary), unnamed))
	disk := p.view.DiskFor(k, s.Primary)
	if heir == "" || !disk.Faulty() {
		return "" // until the node itself has said so, the load could be evened out by handing the shard back
	}
	return p.handOver(s, heir, fmt.Sprint("its disk is ", disk))
}
