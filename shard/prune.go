package shard

import (
	"github.com/hydradb/hydradb/internal/format/layout"
)

const pruneBuckets = 512

// Prune logs the deletion of some keys that a split has given to the other half, and reports whether the last of them
// is logged. It logs a batch in each millisecond of [Store.SetTime] at most, and starts over when the copy stops being
// primary.
func (s *Store) Prune(log Log) (done bool) {
	u := &s.upkeep
	if u.pruned || !u.pruning.ready(s.now, &s.pending) || s.pending.crowded() {
		return u.pruned
	}
	b := s.beginBatch()
	for i := 0; i < pruneBuckets && !u.pruned && !b.full(); i++ {
		u.pruneCursor = s.index.walk(u.pruneCursor, func(p layout.Pointer, item layout.Item) {
			if hash := layout.HashKey(item.Key()); !s.holds(hash) && s.pending.ofKey(item.Key(), hash) == nil {
				s.discard(log, item.Key(), hash, s.charge(p.Class()))
			}
		})
		u.pruned = u.pruneCursor == 0
	}
	u.pruning.end(b, s.now.Add(batchPause))
	return u.pruned
}
