package swat

import (
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// checkChanges runs after every Decide, in tests and in the simulator, and covers the planned changes too. It only
// reads. ZooKeeper may hold anything, so the invariants are that decisions keep a sound view sound.
func checkChanges(view *cluster.View, changes []Change) {
	if len(changes) == 0 || !isSound(view) {
		return
	}
	changed := map[cluster.ShardID]bool{}
	for i := range changes {
		after := &changes[i].Shard
		invariant.Check(!changed[after.ID], "a decision changes each shard at most once")
		changed[after.ID] = true

		flaw := flawIn(after)
		invariant.Check(flaw == "", "a decision keeps a configuration well formed, but "+flaw)
		if changes[i].Action == Update {
			before := view.Shard(after.ID)
			checkEpoch(before, after)
			checkPromotion(before, after)
		}
	}
}

// isSound reports whether a view's shards are sorted and well formed, and have epochs left.
func isSound(view *cluster.View) bool {
	for i := range view.Shards {
		s := &view.Shards[i]
		sorted := i == 0 || view.Shards[i-1].ID.Compare(s.ID) < 0
		if !sorted || flawIn(s) != "" || s.Epoch >= record.MaxEpoch {
			return false
		}
	}
	return true
}

// flawIn says how a configuration is not well formed, or returns "".
//
// In a well-formed configuration the primary is in the in-sync set, which is part of the copies and is never empty. A
// primary finds its peers by the list of copies, so it would not wait for a member that is missing there, and that
// member could be promoted without an acknowledged write. A node that is listed twice would count twice towards
// min-copies. With an empty set, no election could end. And a floor or a stored epoch in the future would have current
// data taken for data from the past.
func flawIn(s *cluster.Shard) string {
	inSync := nodesOf(s.InSync)
	holdsNoCopy := func(node string) bool { return !slices.Contains(s.Copies, node) }
	switch {
	case len(inSync) == 0:
		return "the in-sync set is empty"
	case hasDuplicates(s.Copies) || hasDuplicates(inSync):
		return "a node is listed twice"
	case slices.ContainsFunc(inSync, holdsNoCopy):
		return "a member of the in-sync set is not among the copies"
	case s.Primary != "" && !slices.Contains(inSync, s.Primary):
		return "the primary is not in the in-sync set"
	case s.Primary == "" && s.Active:
		return "it is active without a primary"
	case s.Floor > s.Epoch || s.Stored > s.Epoch:
		return "it refers to an epoch that has not begun"
	case s.Child != nil:
		return flawIn(s.Child)
	}
	return ""
}

func hasDuplicates(nodes []string) bool {
	for i, node := range nodes {
		if slices.Contains(nodes[:i], node) {
			return true
		}
	}
	return false
}

// Epochs only grow, and an epoch has one primary at most.
//
// Copies fence a primary only when they see a new epoch, so two primaries in one epoch could both commit. They would
// also give the same positions to different records, and logs that differ would pass for equal.
func checkEpoch(before, after *cluster.Shard) {
	invariant.Check(after.Epoch >= before.Epoch, "a shard's epoch only grows")
	if after.Epoch == before.Epoch && before.Primary != "" {
		invariant.Check(after.Leader() == before.Leader(), "an epoch has one primary at most")
	}
}

// SWAT promotes only from the in-sync set, and an election adds nobody to that set.
//
// Only the members of that set are sure to have every acknowledged write. And only they have granted the old primary's
// lease, and so know how long to wait before they serve. There are two exceptions: an election that an operator has
// forced, and a shard that starts empty on another node. Both give up the data, and wait out a tenure instead.
func checkPromotion(before, after *cluster.Shard) {
	promotes := after.Primary != "" && (before.Primary == "" || after.Epoch != before.Epoch)
	if !promotes {
		return
	}
	isOutsider := func(m cluster.Member) bool { return !hasNode(before.InSync, m.Node) }
	if !slices.ContainsFunc(after.InSync, isOutsider) {
		return
	}
	startsEmpty := before.Tenured && after.Floor == after.Epoch
	invariant.Check(before.Forced || startsEmpty, "SWAT promotes only from the in-sync set")
	invariant.Check(after.WaitOut, "a primary from outside the in-sync set waits out a tenure")
}
