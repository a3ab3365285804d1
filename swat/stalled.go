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

// maybeReplaceStalled handles a primary that runs and does not start serving. It is replaced at once if it has named
// heirs for its disk, and else after a time. It stays in the in-sync set, since its successor may do no better.
func (r *round) maybeReplaceStalled(k *cluster.Keyspace, s *cluster.Shard, report *cluster.Report) (why string) {
	var candidates []string
	switch {
	case report != nil && len(report.Heirs) > 0 && r.view.DiskFor(k, s.Primary).Stuck():
		candidates = report.Heirs
	case r.lasted(wait{shard: s.ID, version: s.Version, starting: true}, r.timeToStart(k, s)):
		candidates = s.Copies
	}
	candidates = slices.DeleteFunc(slices.Clone(candidates), func(node string) bool {
		return node == s.Primary || !r.view.Synced(s, node) || r.view.DiskFor(k, node).Stuck()
	})
	if len(candidates) == 0 {
		return ""
	}
	stalled := s.Primary
	successor := slices.MinFunc(candidates, func(a, b string) int {
		return r.view.DiskFor(k, a).Rank() - r.view.DiskFor(k, b).Rank()
	})
	s.BeginElection("")
	s.Successor = successor
	s.Stalls++
	// It goes last, so that every other copy gets its turn before this one is tried again.
	others := slices.DeleteFunc(slices.Clone(s.Copies), func(node string) bool { return node == stalled })
	s.Copies = slices.Concat(others, []string{stalled})
	return fmt.Sprintf("%s does not start serving, and gives way to %s", stalled, successor)
}

func (r *round) timeToStart(k *cluster.Keyspace, s *cluster.Shard) time.Duration {
	leases := s.Assured(k).Lease
	if s.WaitOut {
		leases = s.Assured(k).Tenure()
	}
	patience := startPatiences * max(r.Patience, DefaultPatience)
	return 2*leases + patience<<min(s.Stalls, maxStartDoublings)
}
