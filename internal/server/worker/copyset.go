package worker

import (
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// copySet is the copies of one worker, and belongs to that worker.
type copySet struct {
	ownership *ownership
	// all has the copies in the order in which they were added.
	all  []*HostedCopy
	byID map[cluster.ShardID]*HostedCopy
	// recent is what find has returned last, or nil. Most requests are for the same shard as the one before.
	recent *HostedCopy
}

func newCopySet(ownership *ownership) copySet {
	return copySet{ownership: ownership, byID: map[cluster.ShardID]*HostedCopy{}}
}

// find returns nil if the worker has no copy of the shard.
func (s *copySet) find(id cluster.ShardID) *HostedCopy {
	if s.recent == nil || s.recent.id != id {
		s.recent = s.byID[id]
	}
	return s.recent
}

func (s *copySet) add(c *HostedCopy) {
	s.ownership.check()
	invariant.Check(s.byID[c.id] == nil, "a worker has one copy of a shard at most")
	s.all = append(s.all, c)
	s.byID[c.id] = c
}

func (s *copySet) remove(c *HostedCopy) {
	s.ownership.check()
	s.all = slices.DeleteFunc(s.all, func(other *HostedCopy) bool { return other == c })
	delete(s.byID, c.id)
	s.recent = nil
}

func (s *copySet) removeAll() {
	s.ownership.check()
	s.all = nil
	clear(s.byID)
	s.recent = nil
}
