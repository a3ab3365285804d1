package shard

import (
	"github.com/hydradb/hydradb/internal/layout"
)

const pruneBuckets = 128

// Prune logs the deletion of some keys that a split has given to the other half, and reports whether the
// last of them is logged. It starts over when the copy stops being primary.
func (s *Store) Prune(log Log) (done bool) {
	u := &s.upkeep
	for i := 0; i < pruneBuckets && !u.pruned && s.pending.queue.Len() < maxPending/2; i++ {
		u.pruneCursor = s.index.walk(u.pruneCursor, func(p layout.Pointer, item layout.Item) {
			if hash := layout.HashKey(item.Key()); !s.holds(hash) && s.pending.ofKey(item.Key(), hash) == nil {
				s.discard(log, item.Key(), hash, s.charge(p.Class()))
			}
		})
		u.pruned = u.pruneCursor == 0
	}
	return u.pruned
}
