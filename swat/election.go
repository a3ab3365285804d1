package swat

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// ballot is a copy's report in an election.
type ballot struct {
	cluster.Member // as it runs now
	*cluster.Report
	diskState cluster.DiskState
}

// canStore reports whether the copy could store the start of an epoch, without which it cannot serve.
func (b ballot) canStore() bool { return !b.diskState.Stuck() }

func (b ballot) hasData() bool { return b.End != 0 }

// poll sorts the in-sync set by what its members have said.
type poll struct {
	survivors []ballot // the same run, with every record that landed
	suspect   []ballot // a survivor that the election was called against
	intact    []ballot // restarted, with their disks
	blank     []ballot // restarted without, or with disks from the past
	behind    bool     // a member runs, and has dropped a record
	silent    bool     // a member has not reported
	objects   bool     // and has said that ZooKeeper is from the past, so the set may since have shrunk
	awaited   bool     // or a report is expected of it: it is registered, and not the suspect
}

func (r *round) ballot(node string, s *cluster.Shard) (ballot, bool) {
	report := r.view.Report(node, s)
	if report == nil {
		return ballot{}, false
	}
	keyspace := r.view.Catalog.WithID(s.ID.Keyspace)
	return ballot{Member: r.view.Node(node).Member, Report: report, diskState: r.view.DiskFor(keyspace, node)}, true
}

func (r *round) poll(s *cluster.Shard) (p poll) {
	for _, m := range s.InSync {
		switch b, reported := r.ballot(m.Node, s); {
		case !reported:
			p.silent = true
			p.objects = p.objects || slices.Contains(r.view.Catalog.Ahead, cluster.Member{Node: m.Node, Disk: m.Disk})
			p.awaited = p.awaited || (m.Node != s.Suspect && r.view.Running(m))
		case b.Member != m && b.Disk == m.Disk && !b.Void && b.End.Epoch() >= s.Stored:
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
	p := r.poll(s)
	since := wait{shard: s.ID, version: s.Version}
	durability := s.Assured(k).Durability
	switch {
	case p.awaited && !r.lasted(since, r.electionPatience(s)):
		return ""
	case len(p.suspect) > 0 && !slices.ContainsFunc(p.survivors, ballot.canStore):
		return elect(k, s, slices.Concat(p.survivors, p.suspect), false)
	case len(p.survivors) > 0:
		return elect(k, s, p.survivors, false)
	// Under sync, each member's disk has every acknowledged write. The wait only spares the others a snapshot.
	case durability == cluster.Sync && len(p.intact) > 0 && !p.objects &&
		(!p.silent || r.waited(since, restartPatiences)):
		return elect(k, s, p.intact, true)
	case s.Forced:
		return r.force(k, s, since)
	case p.silent || p.behind:
		return "" // a member may be alive, with writes that no disk has
	case k.Mode == cluster.Cache && (s.Former != cluster.Terms{} || !slices.ContainsFunc(p.intact, ballot.hasData)):
		// While its terms change, a disk may not know yet that only a clean stop makes it whole.
		return electEmpty(k, s, append(p.intact, p.blank...))
	case durability == cluster.None && slices.ContainsFunc(append(p.intact, p.blank...), ballot.hasData):
		return electEmpty(k, s, append(p.intact, p.blank...)) // that is left over from an earlier durability
	case durability == cluster.None:
		return elect(k, s, append(p.intact, p.blank...), true)
	case len(p.intact) > 0:
		return elect(k, s, p.intact, true)
	}
	return "" // every disk is lost, or from the past: that takes an operator
}

// electEmpty elects among copies that are to drop what they have, which makes them all equal.
func electEmpty(k *cluster.Keyspace, s *cluster.Shard, ballots []ballot) (why string) {
	for i := range ballots {
		ballots[i].Report = &cluster.Report{Void: ballots[i].Void}
	}
	s.StartEmpty()
	return elect(k, s, ballots, true)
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
	s.Stored = 0
	s.Pruning = s.Depth > 0 // the copy may be from before a split
	if k.Mode == cluster.Cache {
		s.StartEmpty() // a cache forgets rather than go back
		ballots = ballots[:1]
	}
	return elect(k, s, ballots, true) + ", with loss of data accepted"
}

// bestSurvivor goes by the state of the disks first, then takes the successor, and then the furthest. Any survivor will
// do, since what another has beyond it was never committed.
func bestSurvivor(s *cluster.Shard, ballots []ballot) ballot {
	bestRank := slices.MinFunc(ballots, byDisk).diskState.Rank()
	ballots = slices.DeleteFunc(slices.Clone(ballots), func(b ballot) bool { return b.diskState.Rank() > bestRank })
	if i := slices.IndexFunc(ballots, func(b ballot) bool { return b.Node == s.Successor }); i >= 0 {
		return ballots[i]
	}
	return furthest(s, ballots)
}

// furthest prefers the better disk among equals, and then the earlier copy.
func furthest(s *cluster.Shard, ballots []ballot) ballot {
	return slices.MinFunc(ballots, func(a, b ballot) int {
		earlier := slices.Index(s.Copies, a.Node) - slices.Index(s.Copies, b.Node)
		return cmp.Or(cmp.Compare(b.End, a.End), byDisk(a, b), earlier)
	})
}

func byDisk(a, b ballot) int { return a.diskState.Rank() - b.diskState.Rank() }

// elect makes one ballot primary. Survivors all stay in sync: the winner's log has what they lack. Logs that came from
// disks have no such past, so only equal ones stay, and the furthest wins even if its disk is faulty: it may be alone
// with an acknowledged write, and hands over once another copy has caught up.
func elect(k *cluster.Keyspace, s *cluster.Shard, ballots []ballot, onlyEqual bool) (why string) {
	winner := furthest(s, ballots)
	if !onlyEqual {
		winner = bestSurvivor(s, ballots)
	}
	s.Tenured = k.Movable()
	s.Primary = winner.Node
	s.Suspect = ""
	s.Forced = false
	s.InSync = []cluster.Member{winner.Member}
	for _, b := range ballots {
		if b.Node != winner.Node && !b.Void && (!onlyEqual || b.End == winner.End) {
			s.InSync = append(s.InSync, b.Member)
		}
	}
	return fmt.Sprintf("%s is primary, from %v", winner.Node, winner.End)
}
