package swat

import (
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// election names the one that begins an epoch of a shard.
type election struct {
	shard cluster.ShardID
	epoch uint32
}

// hearing is the wait that begins when only some of the secondaries accuse their primary.
func hearing(s *cluster.Shard) wait { return wait{shard: s.ID, accusedIn: s.Epoch} }

func (r *round) hearingTime() time.Duration { return r.Patience / 2 }

func (r *round) accuses(m cluster.Member, s *cluster.Shard) bool {
	said := r.view.Report(m.Node, s)
	return said != nil && said.PrimaryLost && r.view.Running(m)
}

// hearAccusers deposes a primary that all its running secondaries have lost.
//
// While one of them does not complain, it may be the accusers that are cut off. The primary has then lost them at the
// same time, and asks to drop them, which ends the hearing. If it says nothing, it is gone after all, and those that
// do not complain are gone too, or slow.
func (r *round) hearAccusers(s *cluster.Shard) (why string) {
	accuser := slices.IndexFunc(s.InSync, func(m cluster.Member) bool { return r.accuses(m, s) })
	if accuser < 0 {
		return ""
	}
	mayHearIt := func(m cluster.Member) bool { return m.Node != s.Primary && r.view.Running(m) && !r.accuses(m, s) }
	if slices.ContainsFunc(s.InSync, mayHearIt) && !r.lasted(hearing(s), r.hearingTime()) {
		return ""
	}
	why = fmt.Sprintf("%s has lost its primary %s", s.InSync[accuser].Node, s.Primary)
	r.depose(s)
	return why
}

// depose calls an election against the primary. A hearing has waited for the same slow members as the election will,
// so its time counts towards that wait, and a failover takes no longer for it.
func (r *round) depose(s *cluster.Shard) {
	since, heard := r.Decider.waits[hearing(s)]
	if heard {
		r.waits[hearing(s)] = since // in case the write fails
		r.spent[election{s.ID, s.Epoch + 1}] = min(r.now.Sub(since), r.hearingTime())
	}
	s.BeginElection(s.Primary)
}

// electionPatience returns how long the election that is under way waits for a member that has not reported.
func (r *round) electionPatience(s *cluster.Shard) time.Duration {
	current := election{s.ID, s.Epoch}
	r.spent[current] = r.Decider.spent[current]
	return r.Patience - r.spent[current]
}
