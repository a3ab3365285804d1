package placement

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// without returns a new slice that lacks a node.
func without(nodes []string, node string) []string {
	return slices.DeleteFunc(slices.Clone(nodes), func(other string) bool { return other == node })
}

// withoutMember returns a new slice that lacks every run of a node.
func withoutMember(members []cluster.Member, node string) []cluster.Member {
	return slices.DeleteFunc(slices.Clone(members), func(m cluster.Member) bool { return m.Node == node })
}

// possibleSuccessors returns the copies that could take over from a node now: they are in sync, and are not stopping.
func possibleSuccessors(view *cluster.View, s *cluster.Shard, node string) []string {
	return slices.DeleteFunc(without(s.Copies, node), func(other string) bool {
		return !view.Synced(s, other) || view.Node(other).Leaving
	})
}

// canSpare reports whether a shard loses nothing that it needs with the copy on a node.
func canSpare(view *cluster.View, k *cluster.Keyspace, s *cluster.Shard, node string) bool {
	return !view.Synced(s, node) || len(possibleSuccessors(view, s, node)) >= k.Copies
}

// beginPlannedElection begins an election that names its winner. Any copy in sync has every acknowledged write.
func beginPlannedElection(s *cluster.Shard, successor string) {
	s.BeginElection("")
	s.Successor = successor
}

// handOver makes another copy the primary, now and by preference.
func (p *planner) handOver(s *cluster.Shard, to, cause string) (why string) {
	why = fmt.Sprintf("%s hands over to %s: %s", s.Primary, to, cause)
	beginPlannedElection(s, to)
	s.Copies = slices.Concat([]string{to}, without(s.Copies, to))
	p.budget--
	return why
}

// maybeBeginMove gives a shard a copy on the node to, unless that is "". Later steps drop the copy on from, if any.
func (p *planner) maybeBeginMove(s *cluster.Shard, from, to, cause string) (why string) {
	if to == "" {
		return ""
	}
	s.Move = cluster.Move{From: from, To: to}
	s.Copies = slices.Concat(s.Copies, []string{to})
	p.budget--
	if from == "" {
		return fmt.Sprintf("%s gets a copy: %s", to, cause)
	}
	return fmt.Sprintf("a copy moves from %s to %s: %s", from, to, cause)
}

// maybeMoveOff begins to replace the copy on a node, if some other node can take it.
func (p *planner) maybeMoveOff(k *cluster.Keyspace, s *cluster.Shard, node, cause string) (why string) {
	to := p.loads.moveTarget(k, s, node)
	return p.maybeBeginMove(s, node, to, cause)
}

// endMove ends a move, and takes away the copy on the node dropped, unless that is "". Taking a secondary away is safe
// at any time: until the primary hears of it, the primary merely waits for more than the in-sync set.
func endMove(s *cluster.Shard, dropped string) {
	s.Move = cluster.Move{}
	s.Copies = without(s.Copies, dropped)
	s.InSync = withoutMember(s.InSync, dropped)
	s.Split.Twins = withoutMember(s.Split.Twins, dropped)
}

// continueChange takes a move or a split that is under way one step further.
func (p *planner) continueChange(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	if moving(s) {
		return p.continueMove(k, s)
	}
	return maybeCut(p.view, k, s)
}

func (p *planner) continueMove(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	move := s.Move
	successors := possibleSuccessors(p.view, s, move.From)
	switch {
	case move.To != "" && !slices.Contains(successors, move.To):
		_, inSync := s.Member(move.To)
		if inSync || p.loads.takesMore(k, move.To) {
			return "" // the new copy may yet become ready
		}
		endMove(s, move.To)
		return fmt.Sprintf("the move to %s is given up", move.To)
	case move.To == "" && !canSpare(p.view, k, s, move.From):
		endMove(s, "")
		return fmt.Sprintf("the copy on %s is still needed", move.From)
	case s.Primary == move.From:
		return p.handOver(s, p.loads.bestPrimary(k, successors), "its copy goes")
	}
	endMove(s, move.From)
	return fmt.Sprintf("the copies are %v", s.Copies)
}

// relieveStoppingNode prepares for a node's stop, outside the budget. The node gives up its primaries, and the copies
// without which a shard could take no writes.
func (p *planner) relieveStoppingNode(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	for _, m := range s.InSync {
		if !p.view.Running(m) || !p.view.Node(m.Node).Leaving {
			continue
		}
		successors := possibleSuccessors(p.view, s, m.Node)
		switch {
		case s.Primary == m.Node && len(successors) > 0:
			why = p.handOver(s, p.loads.bestPrimary(k, successors), "it is stopping")
		case len(s.Copies) <= k.MinCopies && !moving(s):
			why = p.maybeMoveOff(k, s, m.Node, "its node is stopping")
		}
		if why != "" {
			return why
		}
	}
	return ""
}

// Awaits reports whether a node that is leaving should wait, because SWAT is taking something off it or is about to.
func Awaits(view *cluster.View, node string) bool {
	p := newPlanner(view, Conditions{})
	for i := range view.Shards {
		s := &view.Shards[i]
		if !view.Synced(s, node) {
			continue
		}
		if p.stillNeeds(s, node) {
			return true
		}
		stepDue := p.try(s, p.relieveStoppingNode)
		if stepDue {
			return true
		}
	}
	return false
}

// stillNeeds reports whether a change of a shard that is under way should end before a node in sync stops.
func (p *planner) stillNeeds(s *cluster.Shard, node string) bool {
	k := p.view.Catalog.WithID(s.ID.Keyspace)
	starting := !s.Active && len(possibleSuccessors(p.view, s, node)) > 0
	movingOff := s.Move.From == node && p.loads.isEligible(s.Move.To)
	neededForWrites := k != nil && len(s.Copies) <= k.MinCopies+1 // the copy that is moving in does not count yet
	return starting || (movingOff && neededForWrites) || s.Child != nil
}

// repairCopies gives a shard as many copies as it should have, on nodes that should have them.
func (p *planner) repairCopies(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	switch {
	case moving(s):
		return ""
	case len(s.Copies) > k.Copies:
		return p.maybeDropCopy(k, s)
	case p.budget <= 0:
		return ""
	}
	for _, node := range s.Copies {
		if p.Dead[node] {
			return p.maybeMoveOff(k, s, node, "its node stays away")
		}
	}
	for _, node := range s.Copies {
		if p.settings.Shuns(node) {
			return p.maybeMoveOff(k, s, node, "its node is being drained")
		}
	}
	if len(s.Copies) < k.Copies {
		return p.maybeBeginMove(s, "", p.loads.moveTarget(k, s, ""), "there are too few")
	}
	return ""
}

// maybeDropCopy begins a move that only takes a copy away.
func (p *planner) maybeDropCopy(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	spare := p.leastNeededCopy(k, s)
	if !canSpare(p.view, k, s, spare) {
		return ""
	}
	s.Move.From = spare
	return fmt.Sprintf("the copy on %s is one too many", spare)
}

// leastNeededCopy goes by the worth of the copies. Of equals it takes the one in the fullest rack, and then the one on
// the fullest node.
func (p *planner) leastNeededCopy(k *cluster.Keyspace, s *cluster.Shard) (node string) {
	const (
		outOfSync = iota
		onIneligibleNode
		ordinary
		pinned
	)
	worth := func(node string) int {
		switch {
		case !p.view.Synced(s, node):
			return outOfSync
		case !p.loads.isEligible(node):
			return onIneligibleNode
		case k.Pinned[s.ID.Index] == node:
			return pinned
		}
		return ordinary
	}
	// If all else is equal the last copy goes, since the primary is mostly the first.
	nodes := slices.Clone(s.Copies)
	slices.Reverse(nodes)
	return slices.MinFunc(nodes, func(a, b string) int {
		return cmp.Or(
			worth(a)-worth(b),
			p.loads.rackMates(s, b, "")-p.loads.rackMates(s, a, ""),
			p.loads.copies.gap(k.ID, b, a),
		)
	})
}

// followSettings acts on the keyspace's pins, its need for a tenure, and its least number of shards.
func (p *planner) followSettings(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	pinned := k.Pinned[s.ID.Index]
	switch {
	case pinned != s.Primary && pinned != s.Move.From && p.loads.takesMore(k, pinned) && p.view.Synced(s, pinned):
		return p.handOver(s, pinned, "an operator wants it there")
	case s.Tenured != k.Movable() && p.budget > 0:
		return p.handOver(s, s.Primary, "a tenure begins and ends only with an epoch")
	}
	return p.maybeBeginSplit(k, s, k.ShardsFor(k.MinShards))
}
