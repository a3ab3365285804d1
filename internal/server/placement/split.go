package placement

import (
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// A smaller shard could not take the largest values, so it is split only to give each node one.
const (
	evenShardMemory  = 32 << 20
	leastShardMemory = 1 << 20
)

// shardsToSpread returns how many shards it takes for no node to lead over a quarter more than its share.
func shardsToSpread(k *cluster.Keyspace, nodes int) int {
	count := k.Shards
	for nodes > k.FoundedOn && 2*count <= cluster.MaxShards {
		half := k.Memory / uint64(2*count)
		most := (count + nodes - 1) / nodes
		if few := count < nodes; (few && half < leastShardMemory) || (!few && (half < evenShardMemory || 4*most*nodes <= 5*count)) {
			break
		}
		count *= 2
	}
	return count
}

// maybeSplit numbers the new shard as linear hashing does, so that no two splits can choose the same index.
func (p *planner) maybeSplit(k *cluster.Keyspace, s *cluster.Shard, wanted int) (why string) {
	if k.Shards<<s.Depth >= wanted || p.budget <= 0 || Busy(*s) || !p.view.Whole(s) {
		return ""
	}
	if !p.allDisksGood(k, s) {
		return "" // a twin takes as much room as its copy
	}
	s.Split.Index = s.ID.Index + uint32(k.Shards<<s.Depth)
	p.budget--
	return fmt.Sprintf("shard %d is to be split off", s.Split.Index)
}

// maybeCut ends a split once each copy that is in sync has a twin that is, so that both halves are as safe.
func (p *planner) maybeCut(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	if s.Split.Index == 0 || len(s.InSync) < min(k.MinCopies, len(s.Copies)) ||
		slices.ContainsFunc(s.InSync, func(m cluster.Member) bool { return !p.view.Running(m) || !slices.Contains(s.Split.Twins, m) }) {
		return ""
	}
	if p.view.DiskFor(k, s.Primary).Stuck() {
		return "" // it serves reads now, and could not start to in a new epoch
	}
	primary, id := s.Primary, s.TwinID()
	why = fmt.Sprintf("shard %d is split off shard %d", id.Index, s.ID.Index)
	s.BeginElection("")
	s.Successor = primary
	s.Split = cluster.Split{}
	s.Depth = s.Depth + 1
	s.Pruning = true
	s.Reason = why
	s.Planned = true
	child := *s
	s.Last = s.First + (s.Last-s.First)/2
	child.ID = id
	child.First = s.Last + 1
	child.Version = 0
	s.Child = &child
	return why
}

// deliver creates the shard that a cut has left in its parent, and then clears that away.
func (p *planner) deliver(s cluster.Shard) {
	switch {
	case s.Child == nil || p.view.Catalog.WithID(s.ID.Keyspace) == nil:
	case p.view.Shard(s.Child.ID) == nil:
		p.steps = append(p.steps, Step{Shard: *s.Child, New: true, Why: fmt.Sprint("a new shard, from shard ", s.ID.Index)})
	case s.Active: // so as not to hold its election up
		s.Child = nil
		p.steps = append(p.steps, Step{Shard: s, Why: "the other half is a shard"})
	}
}
