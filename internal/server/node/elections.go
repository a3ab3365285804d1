package node

import (
	"slices"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

const keptElections = 100

// elections are those that the node's views have shown, in the whole cluster. They are kept only for the status.
type elections struct {
	// mu guards all that follows. The directory's goroutine writes, and the status reads.
	mu sync.Mutex
	// lastLed has each shard as it was when its latest primary was first seen, or nil if it has had none.
	lastLed map[cluster.ShardID]*cluster.Shard
	// latest has the last keptElections, the oldest first.
	latest    []wire.Election
	failovers uint64
	handovers uint64
}

// follow notes an election for each shard that has a primary in another epoch than before.
func (e *elections) follow(view *cluster.View) {
	e.mu.Lock()
	defer e.mu.Unlock()
	lastLed := make(map[cluster.ShardID]*cluster.Shard, len(view.Shards)) // a new map, so that dropped shards go
	for _, shard := range view.Shards {
		before := e.lastLed[shard.ID]
		keyspace := view.Catalog.WithID(shard.ID.Keyspace)
		sameEpoch := before != nil && before.Epoch == shard.Epoch
		if shard.Primary == "" || keyspace == nil || sameEpoch {
			lastLed[shard.ID] = before
			continue
		}
		lastLed[shard.ID] = &shard
		if before != nil {
			e.add(keyspace.Name, before, &shard)
		}
	}
	e.lastLed = lastLed
}

// add needs mu.
func (e *elections) add(keyspace string, before, after *cluster.Shard) {
	if len(e.latest) == keptElections {
		e.latest = e.latest[1:]
	}
	e.latest = append(e.latest, wire.Election{
		At:       time.Now(),
		Keyspace: keyspace,
		Shard:    after.ID.Index,
		Epoch:    after.Epoch,
		From:     before.Primary,
		To:       after.Primary,
		Reason:   after.Reason,
		Planned:  after.Planned,
	})
	if after.Planned {
		e.handovers++
	} else {
		e.failovers++
	}
}

func (e *elections) stats() *wire.Stats {
	e.mu.Lock()
	defer e.mu.Unlock()
	return &wire.Stats{Elections: slices.Clone(e.latest), Failovers: e.failovers, Handovers: e.handovers}
}
