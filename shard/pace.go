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

func (s *Store) beginBatch() batch { return batch{pending: &s.pending, start: s.pending.loggedBytes} }

func (b batch) full() bool  { return b.pending.loggedBytes-b.start >= batchBytes }
func (b batch) empty() bool { return b.pending.loggedBytes == b.start }

// pacer spaces the batches of one kind of work. Only one is pending at a time, so a write never queues behind more.
type pacer struct {
	next clock.Instant
	last record.Position
}

func (p *pacer) ready(now clock.Instant, pending *pending) bool {
	return now >= p.next && !pending.holds(p.last)
}

// wake returns when to ask again. A batch that is still pending by then calls for upkeep once it is applied.
func (p *pacer) wake(now clock.Instant) clock.Instant {
	if now >= p.next {
		return now.Add(upkeepInterval)
	}
	return p.next
}

func (p *pacer) end(b batch, next clock.Instant) {
	p.next = next
	if !b.empty() {
		p.last = b.pending.newest()
	}
}
