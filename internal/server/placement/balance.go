package placement

import (
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// balancer adds the steps that only even the load out. It runs when the planner has nothing more urgent to do.
type balancer struct{ *planner }

// balance goes through its stages in order, so that nothing moves that a later stage would move again: splits first,
// then copies, and then primaries.
func (b balancer) balance() {
	splitsUnderWay := b.splitToSpread()
	if splitsUnderWay {
		return
	}
	b.tryOnAll(b.spreadOverRacks)
	b.repeat(b.maybeMoveCopy)

	anyMoving := slices.ContainsFunc(b.view.Shards, func(s cluster.Shard) bool { return moving(&s) })
	if len(b.steps) == 0 && !anyMoving {
		b.repeat(b.maybeMovePrimary)
	}
}

// splitToSpread splits the shards of keyspaces that have too few for the nodes.
func (b balancer) splitToSpread() (underWay bool) {
	for i := range b.view.Catalog.Keyspaces {
		k := &b.view.Catalog.Keyspaces[i]
		wanted := max(shardsToSpread(k, len(b.loads.eligible)), k.ShardsFor(k.MinShards))
		split := func(k *cluster.Keyspace, s *cluster.Shard) string { return b.maybeBeginSplit(k, s, wanted) }
		shards := b.view.ShardsOf(k.ID)
		for j := range shards {
			s := &shards[j]
			b.try(s, split)
			if b.stepped[s.ID] || splitting(s) {
				underWay = true
			}
		}
	}
	return underWay
}

// repeat takes steps while they help and the budget lasts. Steps that even out a keyspace itself go first.
func (b balancer) repeat(maybeStep func(*cluster.Keyspace, goal) (stepped bool)) {
	for _, g := range []goal{evenKeyspace, evenCluster} {
		for i := range b.view.Catalog.Keyspaces {
			for b.budget > 0 {
				stepped := maybeStep(&b.view.Catalog.Keyspaces[i], g)
				if !stepped {
					break
				}
			}
		}
	}
}

// mayTakeFrom reports whether a shard is at rest, and is not pinned to a node that would lose its copy or the lead.
func (b balancer) mayTakeFrom(k *cluster.Keyspace, s *cluster.Shard, node string) bool {
	return k.Pinned[s.ID.Index] != node && !Busy(*s) && !b.stepped[s.ID] && b.view.Whole(s)
}

// spreadOverRacks moves a copy out of a rack that it shares with another, if some rack has fewer.
func (b balancer) spreadOverRacks(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	for _, from := range slices.Backward(s.Copies) {
		mates := b.loads.rackMates(s, from, "")
		if mates == 0 || b.budget <= 0 || !b.mayTakeFrom(k, s, from) {
			continue
		}
		to := b.loads.moveTarget(k, s, from)
		if to != "" && b.loads.rackMates(s, to, from) < mates {
			return b.maybeBeginMove(s, from, to, "it shares a rack with another")
		}
	}
	return ""
}

// maybeMoveCopy moves one copy from a node that holds many to a node that holds few.
func (b balancer) maybeMoveCopy(k *cluster.Keyspace, g goal) (stepped bool) {
	nodes := slices.SortedStableFunc(slices.Values(b.loads.eligible), b.loads.copies.lighterFirst(k.ID))
	for _, from := range slices.Backward(nodes) {
		for _, to := range nodes {
			if !b.loads.copies.improves(k.ID, from, to, g) {
				break // the remaining nodes hold even more
			}
			if !b.loads.takesMore(k, to) {
				continue
			}
			if s := b.shardToMove(k, from, to); s != nil {
				return b.try(s, func(_ *cluster.Keyspace, s *cluster.Shard) string {
					return b.maybeBeginMove(s, from, to, "to even the load")
				})
			}
		}
	}
	return false
}

// shardToMove returns a shard whose copy can go from one node to another, or nil. It takes a secondary where it can,
// since moving that pauses nothing.
func (b balancer) shardToMove(k *cluster.Keyspace, from, to string) *cluster.Shard {
	var ledByFrom *cluster.Shard
	shards := b.view.ShardsOf(k.ID)
	for i := range shards {
		s := &shards[i]
		switch {
		case !slices.Contains(s.Copies, from) || slices.Contains(s.Copies, to) || !b.mayTakeFrom(k, s, from):
		case b.loads.rackMates(s, to, from) > b.loads.rackMates(s, from, ""): // its racks would be less diverse
		case s.Primary != from:
			return s
		case ledByFrom == nil:
			ledByFrom = s
		}
	}
	return ledByFrom
}

// maybeMovePrimary takes one primary from a node that leads many shards, and gives one to a node that leads few.
func (b balancer) maybeMovePrimary(k *cluster.Keyspace, g goal) (stepped bool) {
	if b.loads.keepsTogether(k) {
		return b.maybeGatherPrimary(k)
	}
	nodes := slices.SortedStableFunc(slices.Values(b.loads.eligible), b.loads.primaries.lighterFirst(k.ID))
	for _, from := range slices.Backward(nodes) {
		if !b.loads.primaries.improves(k.ID, from, nodes[0], g) {
			return false
		}
		chain := b.shortestChain(k, from, g)
		// A chain is begun whole, since its handovers alone gain nothing and could be undone.
		for _, h := range chain {
			b.tryHandOver(h.shard, h.to, "to even the load")
		}
		if len(chain) > 0 {
			return true
		}
	}
	return false
}

func (b balancer) tryHandOver(s *cluster.Shard, to, cause string) (stepped bool) {
	return b.try(s, func(_ *cluster.Keyspace, s *cluster.Shard) string { return b.handOver(s, to, cause) })
}

// handover passes the lead of a shard to the copy on a node.
type handover struct {
	shard *cluster.Shard
	to    string
}

// shortestChain returns the fewest handovers that pass one primary from a node to a lighter one, the last handover
// first. It takes more than one if the two nodes share no shard. The search is breadth-first.
func (b balancer) shortestChain(k *cluster.Keyspace, from string, g goal) (chain []handover) {
	// For each node that has been reached, via has the shard that it would be handed.
	via := map[string]*cluster.Shard{from: nil}
	frontier := []string{from}
	for len(frontier) > 0 {
		frontier = b.reachFrom(k, frontier, via)
		to := b.loads.leastLeading(k.ID, frontier)
		if to == "" || !b.loads.primaries.improves(k.ID, from, to, g) {
			continue
		}
		for to != from {
			chain = append(chain, handover{shard: via[to], to: to})
			to = via[to].Primary
		}
		return chain
	}
	return nil
}

// reachFrom returns the nodes that are not in via yet and that a node of the frontier could hand a shard to. It adds
// them to via.
func (b balancer) reachFrom(k *cluster.Keyspace, frontier []string, via map[string]*cluster.Shard) (reached []string) {
	shards := b.view.ShardsOf(k.ID)
	for i := range shards {
		s := &shards[i]
		if !slices.Contains(frontier, s.Primary) || !b.mayTakeFrom(k, s, s.Primary) {
			continue
		}
		for _, node := range s.Copies {
			_, known := via[node]
			if !known && b.loads.takesMore(k, node) {
				via[node] = s
				reached = append(reached, node)
			}
		}
	}
	return reached
}
