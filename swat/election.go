package swat

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/placement"
)

// candidate is a copy that has reported in an election, and so has fenced the old primary.
type candidate struct {
	cluster.Member // the run of its node that is registered now
	*cluster.Report
	diskState cluster.DiskState
}

// canStore reports whether the copy could store the start of an epoch, without which it cannot serve.
func (c candidate) canStore() bool { return !c.diskState.Stuck() }

func (c candidate) hasData() bool { return c.End != 0 }

// candidates sorts the in-sync set by what its members have reported in an election.
type candidates struct {
	// survivors have not restarted, and have every record that landed in their rings. So each of them has every
	// acknowledged write.
	survivors []candidate
	// suspects holds the old primary, if it is a survivor and the election was called against it.
	suspects []candidate
	// intact have restarted. They have lost their memory, and have what their disks had stored.
	intact []candidate
	// blank have restarted with another disk, with part of a snapshot, or with a disk from the past.
	blank []candidate

	// someBehind means that a member has not restarted, but has dropped a record.
	someBehind bool
	// someSilent means that a member has not reported.
	someSilent bool
	// someExpected means that a silent member is likely to report: it is registered, and is not the suspect.
	someExpected bool
	// someAhead means that a silent member has found ZooKeeper to be from the past. The true in-sync set may then be
	// smaller than the one that SWAT sees.
	someAhead bool
}

// candidateOn returns the copy on a node, if it has reported in this election.
func (r *round) candidateOn(node string, s *cluster.Shard) (_ candidate, reported bool) {
	report := r.view.Report(node, s)
	if report == nil {
		return candidate{}, false
	}
	keyspace := r.view.Catalog.WithID(s.ID.Keyspace)
	return candidate{Member: r.view.Node(node).Member, Report: report, diskState: r.view.DiskFor(keyspace, node)}, true
}

func (r *round) sortCandidates(s *cluster.Shard) (all candidates) {
	for _, m := range s.InSync {
		c, reported := r.candidateOn(m.Node, s)
		restarted := c.Member != m
		switch {
		case !reported:
			all.noteSilent(r.view, s, m)
		case restarted && c.Disk == m.Disk && !c.Void && c.End.Epoch() >= s.Stored:
			all.intact = append(all.intact, c)
		case restarted:
			all.blank = append(all.blank, c)
		case c.Behind || c.Void:
			all.someBehind = true
		case m.Node == s.Suspect:
			all.suspects = append(all.suspects, c)
		default:
			all.survivors = append(all.survivors, c)
		}
	}
	return all
}

func (all *candidates) noteSilent(view *cluster.View, s *cluster.Shard, m cluster.Member) {
	all.someSilent = true
	if m.Node != s.Suspect && view.Running(m) {
		all.someExpected = true
	}
	if slices.Contains(view.Catalog.Ahead, cluster.Member{Node: m.Node, Disk: m.Disk}) {
		all.someAhead = true
	}
}

// electableSurvivors leaves the suspect out, unless no other survivor could serve.
func (all *candidates) electableSurvivors() []candidate {
	if slices.ContainsFunc(all.survivors, candidate.canStore) {
		return all.survivors
	}
	return slices.Concat(all.survivors, all.suspects)
}

// maybeElect ends an election, if it can name a primary that loses no more than the keyspace's durability allows.
func (r *round) maybeElect(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	all := r.sortCandidates(s)
	if all.someExpected {
		spent := r.timers.keepSpent(electionID{shard: s.ID, epoch: s.Epoch})
		expired := r.timers.run(shardTimer(awaitCandidates, s), r.patience-spent)
		if !expired {
			return ""
		}
	}
	if survivors := all.electableSurvivors(); len(survivors) > 0 {
		return electSurvivor(k, s, survivors)
	}

	// Under sync, each member's disk has every acknowledged write. The wait only spares the others a snapshot.
	if s.Assured(k).Durability == cluster.Sync && len(all.intact) > 0 && !all.someAhead {
		ready := !all.someSilent
		if all.someSilent {
			ready = r.timeRestarts(s)
		}
		if ready {
			return electFurthest(k, s, all.intact)
		}
	}

	switch {
	case s.Forced:
		return r.maybeForceElection(k, s)
	case all.someSilent || all.someBehind:
		return "" // a member may be alive, with writes that no disk has
	}
	return maybeElectRestarted(k, s, &all)
}

// timeRestarts reports whether an election has waited long enough for nodes that may be restarting.
func (r *round) timeRestarts(s *cluster.Shard) (expired bool) {
	return r.timers.run(shardTimer(awaitCandidates, s), restartPatiences*r.patience)
}

// maybeElectRestarted ends an election in which every member of the in-sync set has restarted and has reported.
func maybeElectRestarted(k *cluster.Keyspace, s *cluster.Shard, all *candidates) (why string) {
	restarted := slices.Concat(all.intact, all.blank)
	durability := s.Assured(k).Durability
	// While a cache's terms change, a disk may not know yet that only a clean stop makes it whole.
	changingTerms := s.Former != cluster.Terms{}
	switch {
	case k.Mode == cluster.Cache && (changingTerms || !slices.ContainsFunc(all.intact, candidate.hasData)):
		return electEmpty(k, s, restarted)
	case durability == cluster.None && slices.ContainsFunc(restarted, candidate.hasData):
		return electEmpty(k, s, restarted) // the data is left over from an earlier durability
	case durability == cluster.None:
		return electFurthest(k, s, restarted)
	case len(all.intact) > 0:
		return electFurthest(k, s, all.intact)
	}
	return "" // every disk is lost, or from the past, and only an operator may accept that
}

// maybeForceElection takes the furthest of the copies that report, in sync or not.
func (r *round) maybeForceElection(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	var reporting []candidate
	someExpected := false
	for _, node := range s.Copies {
		c, reported := r.candidateOn(node, s)
		switch {
		case reported:
			reporting = append(reporting, c)
		case r.view.Node(node) != nil:
			someExpected = true
		}
	}
	if someExpected {
		expired := r.timeRestarts(s)
		if !expired {
			return ""
		}
	}
	if len(reporting) == 0 {
		return ""
	}

	s.WaitOut = true // the winner may not have granted the old primary's lease
	s.Stored = 0
	s.Pruning = s.Depth > 0 // its data may be from before a split
	if k.Mode == cluster.Cache {
		s.StartEmpty() // a cache forgets rather than go back
		reporting = reporting[:1]
	}
	why = electFurthest(k, s, reporting)
	return why + ", with loss of data accepted"
}

// electSurvivor goes by the state of the disks first, then takes the successor, and then the furthest. Any survivor
// will do, since what another has beyond it was never committed. All stay in sync: the winner's log has what they lack.
func electSurvivor(k *cluster.Keyspace, s *cluster.Shard, survivors []candidate) (why string) {
	best := slices.MinFunc(survivors, byDisk)
	hasWorseDisk := func(c candidate) bool { return byDisk(c, best) > 0 }
	preferred := slices.DeleteFunc(slices.Clone(survivors), hasWorseDisk)

	winner := furthest(s, preferred)
	if i := slices.IndexFunc(preferred, func(c candidate) bool { return c.Node == s.Successor }); i >= 0 {
		winner = preferred[i]
	}
	return promote(k, s, winner, survivors)
}

// electFurthest elects among copies whose data came from their disks. The furthest wins even if its disk is faulty: it
// may be alone with an acknowledged write, and hands over once another copy has caught up. Only its equals stay in
// sync, since it has no log from which to send the others what they lack.
func electFurthest(k *cluster.Keyspace, s *cluster.Shard, among []candidate) (why string) {
	winner := furthest(s, among)
	equals := slices.DeleteFunc(slices.Clone(among), func(c candidate) bool { return c.End != winner.End })
	return promote(k, s, winner, equals)
}

// electEmpty elects among copies that are to drop what they have, which makes them all equal.
func electEmpty(k *cluster.Keyspace, s *cluster.Shard, among []candidate) (why string) {
	for i := range among {
		among[i].Report = &cluster.Report{Void: among[i].Void}
	}
	s.StartEmpty()
	return electFurthest(k, s, among)
}

// furthest returns the copy whose log ends last. Among equals it prefers the better disk, and then the earlier copy.
func furthest(s *cluster.Shard, among []candidate) candidate {
	return slices.MinFunc(among, func(a, b candidate) int {
		earlier := slices.Index(s.Copies, a.Node) - slices.Index(s.Copies, b.Node)
		return cmp.Or(cmp.Compare(b.End, a.End), byDisk(a, b), earlier)
	})
}

// byDisk orders candidates from the best disk to the worst.
func byDisk(a, b candidate) int { return a.diskState.Rank() - b.diskState.Rank() }

// promote ends an election. The in-sync set becomes the winner, and those of the others that hold a whole copy.
func promote(k *cluster.Keyspace, s *cluster.Shard, winner candidate, others []candidate) (why string) {
	s.Primary = winner.Node
	s.Tenured = k.Movable()
	s.Suspect = ""
	s.Forced = false
	s.InSync = []cluster.Member{winner.Member}
	for _, c := range others {
		if c.Node != winner.Node && !c.Void {
			s.InSync = append(s.InSync, c.Member)
		}
	}
	return fmt.Sprintf("%s is primary, from %v", winner.Node, winner.End)
}

// maybeRecreate starts a shard empty on the least busy node, when the nodes that could lead it stay away. It is only
// for a one-copy cache, or for a shard whose loss an operator has accepted.
func (r *round) maybeRecreate(s *cluster.Shard) (why string) {
	couldLead := func(node string) bool {
		return r.view.Node(node) != nil && (s.Forced || hasNode(s.InSync, node))
	}
	if slices.ContainsFunc(s.Copies, couldLead) {
		return ""
	}
	target := placement.NodeForEmptyShard(r.view, s.ID)
	if target == nil {
		return ""
	}
	expired := r.timers.run(shardTimer(awaitAnyCopy, s), restartPatiences*r.patience)
	if !expired {
		return ""
	}
	why = fmt.Sprintf("%s is gone: starting empty on %s", s.InSync[0].Node, target.Node)
	recreateOn(s, target.Member)
	return why
}

// recreateOn begins an epoch and names its primary in one write, since there is no copy left to report.
func recreateOn(s *cluster.Shard, primary cluster.Member) {
	s.BeginElection("")
	s.StartEmpty()
	s.Primary = primary.Node
	s.Copies = []string{primary.Node}
	s.InSync = []cluster.Member{primary}
	s.Move = cluster.Move{}
	s.WaitOut = true // nobody has fenced the old primary, which may serve until its tenure ends
}
