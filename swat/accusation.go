package swat

import (
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// maybeDeposeUnregistered handles a primary that is not registered. If no node could take over, the primary is left in
// place, since it may only be cut off from ZooKeeper.
func (r *round) maybeDeposeUnregistered(s *cluster.Shard) (why string) {
	nodeIsUp := func(m cluster.Member) bool { return r.view.Node(m.Node) != nil }
	if !slices.ContainsFunc(s.InSync, nodeIsUp) {
		return ""
	}
	why = fmt.Sprintf("the primary %s has gone or restarted", s.Primary)
	r.depose(s)
	return why
}

// accuses reports whether a member of the in-sync set runs, and says that it has lost its primary.
func (r *round) accuses(m cluster.Member, s *cluster.Shard) bool {
	report := r.view.Report(m.Node, s)
	return report != nil && report.PrimaryLost && r.view.Running(m)
}

// maybeDeposeAccused deposes a primary at once if all its running secondaries accuse it.
//
// If only some of them do, it may be the accusers that are cut off, so the primary gets a grace period. A live primary
// has lost the accusers at the same time, and asks to drop them. If it asks nothing, it is gone after all, and the
// secondaries that do not accuse it are gone too, or slow.
func (r *round) maybeDeposeAccused(s *cluster.Shard) (why string) {
	accuser := slices.IndexFunc(s.InSync, func(m cluster.Member) bool { return r.accuses(m, s) })
	if accuser < 0 {
		return ""
	}
	mayReachPrimary := func(m cluster.Member) bool {
		return m.Node != s.Primary && r.view.Running(m) && !r.accuses(m, s)
	}
	if slices.ContainsFunc(s.InSync, mayReachPrimary) {
		expired := r.timers.run(graceTimer(s), r.gracePeriod())
		if !expired {
			return ""
		}
	}
	why = fmt.Sprintf("%s has lost its primary %s", s.InSync[accuser].Node, s.Primary)
	r.depose(s)
	return why
}

func graceTimer(s *cluster.Shard) timer {
	return timer{awaits: awaitPrimaryReport, shard: s.ID, epoch: s.Epoch}
}

func (r *round) gracePeriod() time.Duration { return r.patience / 2 }

// depose calls an election against the primary. A grace period has waited for the same slow members as the election
// will, so its time counts towards the election's patience, and a failover takes no longer for it.
func (r *round) depose(s *cluster.Shard) {
	elapsed, hadGrace := r.timers.keep(graceTimer(s)) // the timer is kept in case this write fails
	s.BeginElection(s.Primary)
	if hadGrace {
		r.timers.spend(electionID{shard: s.ID, epoch: s.Epoch}, min(elapsed, r.gracePeriod()))
	}
}
