package node

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/wire"
)

const keptElections = 100

// Stats asks the workers about their copies.
func (n *Node) Stats(ctx context.Context) ([]wire.CopyStats, error) {
	all := []wire.CopyStats{}
	for _, w := range n.workers {
		answer := make(chan []wire.CopyStats, 1)
		w.post(func(now clock.Instant) {
			var stats []wire.CopyStats
			for _, c := range w.copies {
				if c.Keyspace().Name != "" { // else it has been loaded, and its shard is not known yet
					stats = append(stats, wire.CopyStats{
						Keyspace: c.Keyspace().Name, Shard: c.id.Index, Worker: w.index, Primary: c.Leading(), Serving: c.Lease(now) > 0,
						Applied: c.Applied().String(), Usage: c.Store.Usage(), Counts: c.Counts, Lags: c.Lags(),
					})
				}
			}
			answer <- stats
		})
		select {
		case stats := <-answer:
			all = append(all, stats...)
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return all, nil
}

func (n *Node) describeWork(ctx context.Context) (welcome *wire.Welcome, err error) {
	welcome = n.describe()
	welcome.Stats = n.elections.stats()
	welcome.Stats.DiskState = n.disk.condition().State
	n.mu.Lock()
	welcome.Stats.Clients = len(n.clients)
	n.mu.Unlock()
	welcome.Stats.Copies, err = n.Stats(ctx)
	return welcome, err
}

// problem returns what an operator has to mend on this node, if anything.
func (n *Node) problem() string {
	var problems []string
	for _, err := range []error{n.disk.condition().Err, n.directory.Err(), n.host.problem(), n.past.refusal()} {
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
		if led[s.ID] = old; s.Primary == "" || k == nil || (old != nil && old.Epoch == s.Epoch) {
			continue
		}
		if led[s.ID] = &s; old == nil {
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
