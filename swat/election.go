package swat

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/cluster"
)

// ballot is a copy's report in an election.
type ballot struct {
	cluster.Member // as it runs now
	*cluster.Report
}

// poll sorts the in-sync set by what its members have said.
type poll struct {
	survivors []ballot // the same run, with every record that landed
	suspect   []ballot // a survivor that the election was called against
	intact    []ballot // restarted, with their disks
	blank     []ballot // restarted without
	behind    bool     // a member runs, and has dropped a record
	silent    bool     // a member has not reported
	awaited   bool     // and is expected to: it is registered, and not the suspect
}

func (r *round) ballot(node string, s *cluster.Shard) (ballot, bool) {
	report := r.view.Report(node, s)
	if report == nil {
		return ballot{}, false
	}
	return ballot{r.view.Node(node).Member, report}, true
}

func (r *round) poll(s *cluster.Shard) (p poll) {
	for _, m := range s.InSync {
		switch b, reported := r.ballot(m.Node, s); {
		case !reported:
			p.silent = true
			p.awaited = p.awaited || (m.Node != s.Suspect && r.view.Running(m))
		case b.Member != m && b.Disk == m.Disk && !b.Void:
			p.intact = append(p.intact, b)
		case b.Member != m:
			p.blank = append(p.blank, b)
		case b.Behind || b.Void:
			p.behind = true
		case m.Node == s.Suspect:
			p.suspect = append(p.suspect, b)
		default:
			p.survivors = append(p.survivors, b)
		}
	}
	return p
}

func (r *round) maybeElect(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	p, since := r.poll(s), wait{shard: s.ID, version: s.Version}
	switch {
	case p.awaited && !r.waited(since, 1):
		return ""
	case len(p.survivors) > 0:
		return elect(k, s, p.survivors, false)
	case len(p.suspect) > 0:
		return elect(k, s, p.suspect, false)
	// Under sync, each member's disk has every acknowledged write. The wait only spares the others a snapshot.
	case k.Durability == cluster.Sync && len(p.intact) > 0 && (!p.silent || r.waited(since, restartPatiences)):
		return elect(k, s, p.intact, true)
	case s.Forced:
		return r.force(k, s, since)
	case p.silent || p.behind:
		return "" // a member may be alive, with writes that no disk has
	case k.Mode == cluster.Cache && !slices.ContainsFunc(p.intact, func(b ballot) bool { return b.End != 0 }):
		s.Floor = s.Epoch
		return elect(k, s, append(p.intact, p.blank...), true)
	case k.Durability == cluster.None:
		return elect(k, s, append(p.intact, p.blank...), true)
	case len(p.intact) > 0:
		return elect(k, s, p.intact, true)
	}
	return "" // every disk is lost: that takes an operator
}

// force takes the furthest of the copies that report, in sync or not.
func (r *round) force(k *cluster.Keyspace, s *cluster.Shard, since wait) (why string) {
	var ballots []ballot
	for _, node := range s.Copies {
		if b, reported := r.ballot(node, s); reported {
			ballots = append(ballots, b)
		} else if r.view.Node(node) != nil && !r.waited(since, restartPatiences) {
			return ""
		}
	}
	if len(ballots) == 0 {
		return ""
	}
	s.WaitOut = true
	if k.Mode == cluster.Cache {
		s.Floor, ballots = s.Epoch, ballots[:1] // a cache forgets rather than go back
	}
	return elect(k, s, ballots, true) + ", with loss of data accepted"
}

// elect makes the furthest ballot primary, preferring the earlier copy. Survivors all stay in sync: the
// winner's log has what they lack. Logs that came from disks have no such past, so only equal ones stay.
// A survivor that was named as successor wins even so: what the others have beyond it was never committed.
func elect(k *cluster.Keyspace, s *cluster.Shard, ballots []ballot, onlyEqual bool) (why string) {
	winner := slices.MaxFunc(ballots, func(a, b ballot) int {
		return cmp.Or(cmp.Compare(a.End, b.End), slices.Index(s.Copies, b.Node)-slices.Index(s.Copies, a.Node))
	})
	if i := slices.IndexFunc(ballots, func(b ballot) bool { return b.Node == s.Successor }); i >= 0 && !onlyEqual {
		winner = ballots[i]
	}
	s.Tenured = k.Movable()
	s.Primary, s.Suspect, s.Forced, s.InSync = winner.Node, "", false, []cluster.Member{winner.Member}
	for _, b := range ballots {
		if b.Node != winner.Node && !b.Void && (!onlyEqual || b.End == winner.End) {
			s.InSync = append(s.InSync, b.Member)
		}
	}
	return fmt.Sprintf("%s is primary, from %v", winner.Node, winner.End)
}
