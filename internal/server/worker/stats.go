//go:build ignore

package node

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/replication"
)

const keptElections = 100

// Stats asks the workers about their copies.
func (n *Node) Stats(ctx context.Context) ([]wire.CopyStats, error) {
	copies, stuck := n.askWorkers(ctx)
	if len(stuck) > 0 {
		return nil, ctx.Err()
	}
	return copies, nil
}

// askWorkers returns the copies of the workers that answer before ctx ends, and the indexes of the others.
func (n *Node) askWorkers(ctx context.Context) (copies []wire.CopyStats, stuck []int) {
	answers := make([]chan []wire.CopyStats, len(n.workers))
	for i, w := range n.workers {
		answers[i] = make(chan []wire.CopyStats, 1)
		w.post(func(now clock.Instant) { answers[i] <- w.describeCopies(now) })
	}
	copies = []wire.CopyStats{}
	for i, answer := range answers {
		select {
		case described := <-answer:
			copies = append(copies, described...)
		case <-ctx.Done():
			if len(answer) > 0 {
				copies = append(copies, <-answer...)
			} else {
				stuck = append(stuck, i)
			}
		}
	}
	return copies, stuck
}

func (w *worker) describeCopies(now clock.Instant) (copies []wire.CopyStats) {
	for _, c := range w.copies {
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

// describeWork gives the workers as long as a peer would, so that one which is stuck hides only its own copies.
func (n *Node) describeWork(ctx context.Context) (*wire.Welcome, error) {
	welcome := n.describe()
	welcome.Stats = n.elections.stats()
	welcome.Stats.DiskState = n.disk.condition().State
	n.mu.Lock()
	welcome.Stats.Clients = len(n.clients)
	n.mu.Unlock()
	asking, cancel := context.WithTimeout(ctx, n.config.Silence)
	defer cancel()
	welcome.Stats.Copies, welcome.Stats.StuckWorkers = n.askWorkers(asking)
	return welcome, ctx.Err()
}

// problem returns what an operator has to mend on this node, if anything.
func (n *Node) problem() string {
	var problems []string
	errs := []error{n.disk.condition().Err, n.directory.Err(), n.host.problem(), n.host.fillProblem(), n.past.refusal()}
	for _, err := range errs {
		if err != nil {
			problems = append(problems, err.Error())
		}
	}
	return strings.Join(problems, "; ")
}

// elections are those that the node's views have shown.
type elections struct {
	mu                   sync.Mutex
	led                  map[cluster.ShardID]*cluster.Shard // as last seen with a primary
	latest               []wire.Election
	failovers, handovers uint64
}

func (e *elections) follow(view *cluster.View) {
	e.mu.Lock()
	defer e.mu.Unlock()
	led := make(map[cluster.ShardID]*cluster.Shard, len(view.Shards))
	for _, s := range view.Shards {
		old, k := e.led[s.ID], view.Catalog.WithID(s.ID.Keyspace)
		led[s.ID] = old
		if s.Primary == "" || k == nil || (old != nil && old.Epoch == s.Epoch) {
			continue
		}
		led[s.ID] = &s
		if old == nil {
			continue
		}
		e.latest = append(e.latest[max(len(e.latest)+1-keptElections, 0):], wire.Election{
			At: time.Now(), Keyspace: k.Name, Shard: s.ID.Index, Epoch: s.Epoch, From: old.Primary, To: s.Primary, Reason: s.Reason, Planned: s.Planned,
		})
		if s.Planned {
			e.handovers++
		} else {
			e.failovers++
		}
	}
	e.led = led
}

func (e *elections) stats() *wire.Stats {
	e.mu.Lock()
	defer e.mu.Unlock()
	return &wire.Stats{Elections: slices.Clone(e.latest), Failovers: e.failovers, Handovers: e.handovers}
}
