package shard

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// Expiry, eviction and pruning log their deletes in batches.
const (
	// batchBytes ends a batch. That is under 400 records, a tenth of those that may be pending.
	batchBytes = 24 << 10
	// batchPause leaves most of the worker's time to requests.
	batchPause = time.Millisecond
)

// batch measures what has been logged since it began.
type batch struct {
	pending *pending
	start   uint64
}

func beginBatch(p *pending) batch { return batch{pending: p, start: p.loggedBytes} }

func (b batch) full() bool { return b.pending.loggedBytes-b.start >= batchBytes }

func (b batch) empty() bool { return b.pending.loggedBytes == b.start }

// pacer spaces the batches of one kind of work. Only one of them is pending at a time, so a write never queues behind
// more than that.
type pacer struct {
	next clock.Instant   // the earliest time for the next batch
	last record.Position // the end of the last batch
}

// ready reports whether the next batch may begin.
func (p *pacer) ready(now clock.Instant, pending *pending) bool {
	return now >= p.next && !pending.holds(p.last)
}

// retryAt returns when to ask again, after ready has said no. If the last batch is what holds the next one up, the
// time hardly matters: the store's owner calls Upkeep whenever it has applied records.
func (p *pacer) retryAt(now clock.Instant) clock.Instant {
	if now >= p.next {
		return now.Add(upkeepInterval)
	}
	return p.next
}

// endBatch notes a batch, and the earliest time for the next.
func (p *pacer) endBatch(b batch, next clock.Instant) {
	p.next = next
	if !b.empty() {
		p.last = b.pending.lastPosition()
	}
}
