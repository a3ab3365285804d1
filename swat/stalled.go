package swat

import (
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

const (
	// startPatiences is how long a primary gets to start serving, beyond the leases that it must wait out. That is
	// longer than it takes to drop a secondary that holds it up.
	startPatiences = 10
	// maxStartDoublings bounds how that time grows while one primary after another fails to start.
	maxStartDoublings = 8
)

// maybeReplaceStalled handles a primary that runs and does not start serving. If its disk is stuck and it has named
// successors, it is replaced at once, and otherwise after a time. It stays in the in-sync set, since its successor may
// do no better.
func (r *round) maybeReplaceStalled(k *cluster.Keyspace, s *cluster.Shard, report *cluster.Report) (why string) {
	choices := report.Heirs
	if len(choices) == 0 || !r.view.DiskFor(k, s.Primary).Stuck() {
		expired := r.timers.run(shardTimer(awaitService, s), r.timeToStart(k, s))
		if !expired {
			return ""
		}
		choices = s.Copies
	}
	successor, found := r.bestSuccessor(k, s, choices)
	if !found {
		return ""
	}

	stalled := s.Primary
	s.BeginElection("")
	s.Successor = successor
	s.Stalls++
	// The stalled copy goes last, so that every other copy gets its turn before this one is tried again.
	others := slices.DeleteFunc(slices.Clone(s.Copies), func(node string) bool { return node == stalled })
	s.Copies = slices.Concat(others, []string{stalled})
	return fmt.Sprintf("%s does not start serving, and gives way to %s", stalled, successor)
}

// bestSuccessor returns the secondary in sync with the best disk among some nodes, unless all their disks are stuck.
func (r *round) bestSuccessor(k *cluster.Keyspace, s *cluster.Shard, nodes []string) (_ string, found bool) {
	able := slices.DeleteFunc(slices.Clone(nodes), func(node string) bool {
		return node == s.Primary || !r.view.Synced(s, node) || r.view.DiskFor(k, node).Stuck()
	})
	if len(able) == 0 {
		return "", false
	}
	betterDiskFirst := func(a, b string) int { return r.view.DiskFor(k, a).Rank() - r.view.DiskFor(k, b).Rank() }
	return slices.MinFunc(able, betterDiskFirst), true
}

// timeToStart returns how long a new primary may take to serve.
func (r *round) timeToStart(k *cluster.Keyspace, s *cluster.Shard) time.Duration {
	leaseWait := s.Assured(k).Lease
	if s.WaitOut {
		leaseWait = s.Assured(k).Tenure()
	}
	patience := startPatiences * max(r.patience, DefaultPatience)
	doublings := min(s.Stalls, maxStartDoublings)
	return 2*leaseWait + patience<<doublings
}
