package placement

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

func without(names []string, name string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(other string) bool { return other == name })
}

// heirs returns the copies that could take over from a node now.
func (p *planner) heirs(s *cluster.Shard, node string) []string {
	return slices.DeleteFunc(without(s.Copies, node), func(other string) bool {
		return !p.view.Synced(s, other) || p.view.Node(other).Leaving
	})
}

// handOver is an election that names its winner. Any copy in sync has every acknowledged write.
func (p *planner) handOver(s *cluster.Shard, to, cause string) (why string) {
	why = fmt.Sprintf("%s hands over to %s: %s", s.Primary, to, cause)
	s.BeginElection("")
	s.Successor, s.Copies = to, slices.Insert(without(s.Copies, to), 0, to)
	p.budget--
	return why
}

func (p *planner) beginMove(s *cluster.Shard, from, to, cause string) (why string) {
	if to == "" {
		return ""
	}
	s.Move, s.Copies = cluster.Move{From: from, To: to}, append(slices.Clone(s.Copies), to)
	p.budget--
	if from == "" {
		return fmt.Sprintf("%s gets a copy: %s", to, cause)
	}
	return fmt.Sprintf("a copy moves from %s to %s: %s", from, to, cause)
}

// endMove takes one copy away, if any. That is safe at any time, since the primary then waits for more than the set.
func endMove(s *cluster.Shard, dropped string) {
	other := func(m cluster.Member) bool { return m.Node == dropped }
	s.Move, s.Copies = cluster.Move{}, without(s.Copies, dropped)
	s.InSync, s.Split.Twins = slices.DeleteFunc(slices.Clone(s.InSync), other), slices.DeleteFunc(slices.Clone(s.Split.Twins), other)
}

// carryOn takes a move or a split that is under way one step further.
func (p *planner) carryOn(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	m := s.Move
	switch heirs := p.heirs(s, m.From); {
	case m == cluster.Move{}:
		return p.maybeCut(k, s)
	case m.To != "" && !slices.Contains(heirs, m.To):
		if _, inSync := s.Member(m.To); inSync || p.takesMore(k, m.To) {
			return ""
		}
		endMove(s, m.To)
		return fmt.Sprintf("the move to %s is given up", m.To)
	case m.To == "" && !p.canSpare(k, s, m.From):
		endMove(s, "")
		return fmt.Sprintf("the copy on %s is still needed", m.From)
	case s.Primary == m.From:
		return p.handOver(s, p.bestLeader(k, heirs), "its copy goes")
	}
	endMove(s, m.From)
	return fmt.Sprintf("the copies are %v", s.Copies)
}

func (p *planner) canSpare(k *cluster.Keyspace, s *cluster.Shard, node string) bool {
	return !p.view.Synced(s, node) || len(p.heirs(s, node)) >= k.Copies
}

// relieve prepares for a node's stop, outside the budget: it gives up its primaries, and the copies without
// which a shard could take no writes.
func (p *planner) relieve(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	for _, m := range s.InSync {
		if !p.view.Running(m) || !p.view.Node(m.Node).Leaving {
			continue
		}
		if heirs := p.heirs(s, m.Node); s.Primary == m.Node && len(heirs) > 0 {
			return p.handOver(s, p.bestLeader(k, heirs), "it is stopping")
		}
		if len(s.Copies) <= k.MinCopies && s.Move == (cluster.Move{}) {
			if why := p.beginMove(s, m.Node, p.newHome(k, s, m.Node), "its node is stopping"); why != "" {
				return why
			}
		}
	}
	return ""
}

// Awaits reports whether SWAT is about to take something off a node that is leaving, or is at it.
func Awaits(view *cluster.View, node string) bool {
	p := newPlanner(view, Conditions{})
	return slices.ContainsFunc(view.Shards, func(s cluster.Shard) bool {
		if !view.Synced(&s, node) {
			return false
		}
		k := view.Catalog.WithID(s.ID.Keyspace)
		starting := !s.Active && len(p.heirs(&s, node)) > 0
		needed := k != nil && s.Move.From == node && p.isHome(s.Move.To) && len(s.Copies) <= k.MinCopies+1
		return starting || needed || s.Child != nil || p.try(&s, p.relieve)
	})
}

// repair gives a shard as many copies as it should have, on nodes that should have them.
func (p *planner) repair(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	if s.Move != (cluster.Move{}) {
		return ""
	}
	if len(s.Copies) > k.Copies {
		if spare := p.leastNeeded(k, s); p.canSpare(k, s, spare) {
			s.Move.From = spare
			return fmt.Sprintf("the copy on %s is one too many", spare)
		}
		return ""
	}
	if p.budget <= 0 {
		return ""
	}
	for _, node := range s.Copies {
		if p.Dead[node] {
			return p.beginMove(s, node, p.newHome(k, s, node), "its node stays away")
		}
	}
	for _, node := range s.Copies {
		if p.settings.Shuns(node) {
			return p.beginMove(s, node, p.newHome(k, s, node), "its node is being drained")
		}
	}
	if len(s.Copies) < k.Copies {
		return p.beginMove(s, "", p.newHome(k, s, ""), "there are too few")
	}
	return ""
}

func (p *planner) leastNeeded(k *cluster.Keyspace, s *cluster.Shard) string {
	worth := func(node string) int {
		switch {
		case !p.view.Synced(s, node):
			return 0
		case !p.isHome(node):
			return 1
		case k.Pinned[s.ID.Index] != node:
			return 2
		}
		return 3
	}
	// Of equals the last goes, and the primary is mostly the first.
	nodes := slices.Clone(s.Copies)
	slices.Reverse(nodes)
	return slices.MinFunc(nodes, func(a, b string) int {
		return cmp.Or(worth(a)-worth(b), p.crowding(s, b, "")-p.crowding(s, a, ""), p.copies[tallied{k.ID, b}]-p.copies[tallied{k.ID, a}])
	})
}

// obey follows the keyspace's other settings.
func (p *planner) obey(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	switch pinned := k.Pinned[s.ID.Index]; {
	case pinned != s.Primary && pinned != s.Move.From && p.takesMore(k, pinned) && p.view.Synced(s, pinned):
		return p.handOver(s, pinned, "an operator wants it there")
	case s.Tenured != k.Movable() && p.budget > 0:
		return p.handOver(s, s.Primary, "a tenure begins and ends only with an epoch")
	}
	return p.maybeSplit(k, s, k.ShardsFor(k.MinShards))
}
