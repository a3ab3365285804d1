package placement

import (
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// allDisksGood reports whether each copy of a shard may be given more data.
func allDisksGood(view *cluster.View, k *cluster.Keyspace, s *cluster.Shard) bool {
	notGood := func(node string) bool { return view.DiskFor(k, node) != cluster.DiskGood }
	return !slices.ContainsFunc(s.Copies, notGood)
}

// withBestDisks returns the nodes whose disks are in the best state among those given.
func withBestDisks(view *cluster.View, k *cluster.Keyspace, nodes []string) (best []string) {
	bestRank := 0
	for _, node := range nodes {
		rank := view.DiskFor(k, node).Rank()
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

// leaveFaultyDisk hands a shard over, outside the budget, when its primary has named copies with better disks.
func (p *planner) leaveFaultyDisk(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	report := p.view.Report(s.Primary, s)
	if report == nil || len(report.Heirs) == 0 {
		return ""
	}
	disk := p.view.DiskFor(k, s.Primary)
	if !disk.Faulty() {
		return "" // until the node itself has said so, the load could be evened out by handing the shard back
	}
	unnamed := func(node string) bool { return !slices.Contains(report.Heirs, node) }
	named := slices.DeleteFunc(possibleSuccessors(p.view, s, s.Primary), unnamed)
	successor := p.loads.bestPrimary(k, named)
	if successor == "" {
		return ""
	}
	return p.handOver(s, successor, fmt.Sprint("its disk is ", disk))
}
