package placement

import (
	"fmt"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// changeTerms takes a shard to its keyspace's durability and lease, by a handover from its primary to itself.
//
// From none to sync it goes by way of async. The copies first have to write all their data to disk, and under sync no
// write could be acknowledged until they had.
func (p *planner) changeTerms(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	next := k.Terms()
	if next.Durability == cluster.Sync && s.Assured(k).Durability == cluster.None {
		next.Durability = cluster.Async
	}
	if next == k.For(s).Terms() || s.Split.Index != 0 || s.Successor != "" {
		return ""
	}
	if p.view.DiskFor(k, s.Primary).Stuck() {
		return "" // it serves reads now, and could not start to in a new epoch
	}
	beginPlannedElection(s, s.Primary)
	s.Former = s.Assured(k)
	s.Terms = next
	if next.Durability == cluster.None {
		s.Stored = 0
	}
	return fmt.Sprintf("the durability is to be %s, and the lease %v", next.Durability, next.Lease)
}
