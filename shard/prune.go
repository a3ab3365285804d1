package shard

import (
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// pruneBuckets bounds one step, so that requests never wait long.
const pruneBuckets = 512

// pruner walks the index once after a split, and logs the deletion of the keys that now belong to the other half.
type pruner struct {
	table   *table
	pending *pending

	pace   pacer
	cursor uint32
	done   bool
}

// stepDown starts over, since the pending deletions may never be applied.
func (p *pruner) stepDown() { *p = pruner{table: p.table, pending: p.pending} }

// step does the work of [Store.Prune].
func (p *pruner) step(now clock.Instant, log Log) (done bool) {
	if p.done || !p.pace.ready(now, p.pending) || p.pending.crowded() {
		return p.done
	}
	prune := func(at layout.Pointer, item layout.Item) {
		key := item.Key()
		hash := layout.HashKey(key)
		if !p.table.keys.holds(hash) && !p.pending.changes(key, hash) {
			p.pending.appendDelete(log, key, hash, p.table.budget.charge(at.Class()))
		}
	}
	b := beginBatch(p.pending)
	for i := 0; i < pruneBuckets && !p.done && !b.full(); i++ {
		p.cursor = p.table.index.walk(p.cursor, prune)
		p.done = p.cursor == 0
	}
	p.pace.endBatch(b, now.Add(batchPause))
	return p.done
}
