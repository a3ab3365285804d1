package placement

import (
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// evenOut goes through its stages in order, so that nothing moves that a later stage would move again.
func (p *planner) evenOut() {
	unsplit := false
	for i := range p.view.Catalog.Keyspaces {
		k := &p.view.Catalog.Keyspaces[i]
		wanted := max(shardsToSpread(k, len(p.homes)), k.ShardsFor(k.MinShards))
		shards := p.view.ShardsOf(k.ID)
		for i := range shards {
			s := &shards[i]
			p.try(s, func(k *cluster.Keyspace, s *cluster.Shard) string { return p.maybeSplit(k, s, wanted) })
			unsplit = unsplit || p.stepped[s.ID] || s.Split.Index != 0 || s.Child != nil || s.Pruning
		}
	}
	if unsplit {
		return
	}
	p.each(p.spreadOverRacks)
	p.repeat(p.moveCopy)
	if len(p.steps) == 0 && !slices.ContainsFunc(p.view.Shards, func(s cluster.Shard) bool { return s.Move != cluster.Move{} }) {
		p.repeat(p.movePrimary)
	}
}

// repeat takes steps while the budget lasts, those that help a keyspace itself first.
func (p *planner) repeat(step func(k *cluster.Keyspace, overall bool) bool) {
	for _, overall := range []bool{false, true} {
		for i := range p.view.Catalog.Keyspaces {
			for more := true; more && p.budget > 0; {
				more = step(&p.view.Catalog.Keyspaces[i], overall)
			}
		}
	}
}

func (p *planner) atRest(s *cluster.Shard) bool {
	return !Busy(*s) && !p.stepped[s.ID] && p.view.Whole(s)
}

func (p *planner) spreadOverRacks(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	for _, from := range slices.Backward(s.Copies) {
		if crowding := p.crowding(s, from, ""); crowding > 0 && p.budget > 0 && p.atRest(s) && k.Pinned[s.ID.Index] != from {
			if to := p.newHome(k, s, from); to != "" && p.crowding(s, to, from) < crowding {
				return p.beginMove(s, from, to, "it shares a rack with another")
			}
		}
	}
	return ""
}

// moveCopy takes a secondary where it can, since that pauses nothing.
func (p *planner) moveCopy(k *cluster.Keyspace, overall bool) bool {
	nodes := slices.SortedStableFunc(slices.Values(p.homes), p.copies.lighter(k.ID))
	shards := p.view.ShardsOf(k.ID)
	for _, from := range slices.Backward(nodes) {
		for _, to := range nodes {
			if !p.copies.gains(k.ID, from, to, overall) {
				break
			}
			if !p.takesMore(k, to) {
				continue
			}
			for _, primary := range []bool{false, true} {
				i := slices.IndexFunc(shards, func(s cluster.Shard) bool {
					return (s.Primary == from) == primary && slices.Contains(s.Copies, from) && !slices.Contains(s.Copies, to) &&
						k.Pinned[s.ID.Index] != from && p.atRest(&s) && p.crowding(&s, to, from) <= p.crowding(&s, from, "")
				})
				if i >= 0 {
					return p.try(&shards[i], func(_ *cluster.Keyspace, s *cluster.Shard) string {
						return p.beginMove(s, from, to, "to even the load")
					})
				}
			}
		}
	}
	return false
}

// movePrimary looks for the shortest chain of handovers from a node that leads too many to one that leads too few.
// A chain is begun whole, since its links alone gain nothing and could be undone.
func (p *planner) movePrimary(k *cluster.Keyspace, overall bool) bool {
	if p.keepsTogether(k) {
		return p.gatherPrimary(k)
	}
	shards := p.view.ShardsOf(k.ID)
	lighter := p.primaries.lighter(k.ID)
	nodes := slices.SortedStableFunc(slices.Values(p.homes), lighter)
	for _, from := range slices.Backward(nodes) {
		if !p.primaries.gains(k.ID, from, nodes[0], overall) {
			return false
		}
		via := map[string]*cluster.Shard{from: nil} // the shard that each node would be handed
		for reached := []string{from}; len(reached) > 0; {
			var next []string
			for i := range shards {
				if s := &shards[i]; slices.Contains(reached, s.Primary) && k.Pinned[s.ID.Index] != s.Primary && p.atRest(s) {
					for _, node := range s.Copies {
						if _, known := via[node]; !known && p.takesMore(k, node) {
							via[node], next = s, append(next, node)
						}
					}
				}
			}
			if to := p.leastLeading(k.ID, next); to != "" && p.primaries.gains(k.ID, from, to, overall) {
				for ; to != from; to = via[to].Primary {
					p.try(via[to], func(_ *cluster.Keyspace, s *cluster.Shard) string { return p.handOver(s, to, "to even the load") })
				}
				return true
			}
			reached = next
		}
	}
	return false
}
