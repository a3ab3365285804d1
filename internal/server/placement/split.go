package placement

import (
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

const (
	// minMemoryToEven is the least memory of a half that is split off to even the load. A smaller shard could not take
	// the largest values.
	minMemoryToEven = 32 << 20
	// minMemoryToSpread is the least memory of a half that is split off because some node would lead nothing.
	minMemoryToSpread = 1 << 20
)

// shardsToSpread returns how many shards it takes for no node to lead over a quarter more than its share.
func shardsToSpread(k *cluster.Keyspace, nodes int) int {
	count := k.Shards
	for nodes > k.FoundedOn && worthDoubling(k, count, nodes) {
		count *= 2
	}
	return count
}

func worthDoubling(k *cluster.Keyspace, shards, nodes int) bool {
	if 2*shards > cluster.MaxShards {
		return false
	}
	halfMemory := k.Memory / uint64(2*shards)
	if shards < nodes {
		return halfMemory >= minMemoryToSpread
	}
	mostLed := (shards + nodes - 1) / nodes
	uneven := 4*mostLed*nodes > 5*shards // mostLed is over 5/4 of shards/nodes
	return uneven && halfMemory >= minMemoryToEven
}

// maybeBeginSplit starts twins for a shard, if the keyspace is to have more shards than it has at this shard's depth.
func (p *planner) maybeBeginSplit(k *cluster.Keyspace, s *cluster.Shard, wanted int) (why string) {
	shardsAtDepth := k.Shards << s.Depth
	if shardsAtDepth >= wanted || p.budget <= 0 || Busy(*s) || !p.view.Whole(s) {
		return ""
	}
	if !allDisksGood(p.view, k, s) {
		return "" // a twin takes as much room as its copy
	}
	// The new shard is numbered as in linear hashing, so that no two splits can choose the same index.
	s.Split.Index = s.ID.Index + uint32(shardsAtDepth)
	p.budget--
	return fmt.Sprintf("shard %d is to be split off", s.Split.Index)
}

// maybeCut halves the range once each copy in sync has a twin in sync, so that each half is as safe as the whole was.
func maybeCut(view *cluster.View, k *cluster.Keyspace, s *cluster.Shard) (why string) {
	if s.Split.Index == 0 || len(s.InSync) < min(k.MinCopies, len(s.Copies)) {
		return ""
	}
	lacksTwin := func(m cluster.Member) bool { return !view.Running(m) || !slices.Contains(s.Split.Twins, m) }
	if slices.ContainsFunc(s.InSync, lacksTwin) {
		return ""
	}
	if view.DiskFor(k, s.Primary).Stuck() {
		return "" // it serves reads now, and could not start to in a new epoch
	}
	why = fmt.Sprintf("shard %d is split off shard %d", s.Split.Index, s.ID.Index)
	cut(s, why)
	return why
}

// cut keeps the lower half of the range, and begins an election in both halves. The upper half is stored inside its
// parent's configuration at first, so that one write settles both.
func cut(s *cluster.Shard, why string) {
	childID := s.TwinID()
	beginPlannedElection(s, s.Primary)
	s.Split = cluster.Split{}
	s.Depth++
	s.Pruning = true
	s.Reason = why
	s.Planned = true

	middle := s.First + (s.Last-s.First)/2
	child := *s
	child.ID = childID
	child.Version = 0
	child.First = middle + 1
	s.Last = middle
	s.Child = &child
}

// createChild creates the shard that a cut has left in its parent, and then takes it out of the parent.
func (p *planner) createChild(parent *cluster.Shard) {
	switch {
	case parent.Child == nil || p.view.Catalog.WithID(parent.ID.Keyspace) == nil:
	case p.view.Shard(parent.Child.ID) == nil:
		why := fmt.Sprint("a new shard, from shard ", parent.ID.Index)
		p.steps = append(p.steps, Step{Shard: *parent.Child, New: true, Why: why})
	case parent.Active: // an earlier write would hold the parent's election up
		s := *parent
		s.Child = nil
		p.steps = append(p.steps, Step{Shard: s, Why: "the other half is a shard"})
	}
}
