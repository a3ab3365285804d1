package worker

import (
	"context"
	"errors"

	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/replication"
)

// Stats describes the copies of the workers that answer before ctx ends, and returns the indexes of the other workers.
func (p *Pool) Stats(ctx context.Context) (copies []wire.CopyStats, stuck []int) {
	answers := make([]chan []wire.CopyStats, len(p.workers))
	for i, w := range p.workers {
		answers[i] = make(chan []wire.CopyStats, 1)
		w.inbox.post(func(now clock.Instant) { answers[i] <- w.describeCopies(now) })
	}
	copies = []wire.CopyStats{} // a list in JSON, even if it is empty
	for i, answer := range answers {
		described, answered := awaitStats(ctx, answer)
		if answered {
			copies = append(copies, described...)
		} else {
			stuck = append(stuck, i)
		}
	}
	return copies, stuck
}

// awaitStats takes an answer that is there even if ctx has ended, so that a stuck worker does not hide the next ones.
func awaitStats(ctx context.Context, answer <-chan []wire.CopyStats) (copies []wire.CopyStats, answered bool) {
	select {
	case copies = <-answer:
		return copies, true
	case <-ctx.Done():
	}
	select {
	case copies = <-answer:
		return copies, true
	default:
		return nil, false
	}
}

func (w *worker) describeCopies(now clock.Instant) (copies []wire.CopyStats) {
	w.ownership.check()
	for _, c := range w.copies.all {
		if c.Keyspace().Name == "" {
			continue // it has been loaded, and its shard is not known yet
		}
		copies = append(copies, wire.CopyStats{
			Keyspace: c.Keyspace().Name,
			Shard:    c.id.Index,
			Worker:   w.index,
			Primary:  c.Leading(),
			Serving:  c.Lease(now) > 0,
			Applied:  c.Applied().String(),
			Usage:    c.Store.Usage(),
			Counts:   c.Counts,
			Lags:     c.Lags(),
			Health:   healthOf(c.Copy, now),
		})
	}
	return copies
}

// healthOf puts the questions to a copy that a client's write would.
func healthOf(c *replication.Copy, now clock.Instant) wire.Health {
	shard := c.Shard()
	health := wire.Health{InSync: len(shard.InSync), Handover: shard.Successor != ""}
	if err := c.Err(); err != nil {
		health.Fault = err.Error()
	}
	if c.Lease(now) == 0 {
		return health
	}
	health.Backlog = c.End() > c.Applied()
	err := c.Writable(now)
	if errors.Is(err, replication.ErrBusy) {
		health.Congested = true
	} else if err != nil {
		health.Refusal = err.Error()
	}
	return health
}
