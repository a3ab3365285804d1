package worker

import (
	"context"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// A cache shard with one copy has no secondary to grant its lease, and may be started empty elsewhere if its node is
// gone. Its primary therefore holds a tenure: a longer lease that it renews in ZooKeeper, and that a successor waits
// out.
const (
	// renewalsPerTenure is how often a tenure is renewed within its length.
	renewalsPerTenure = 4
	// retriesPerRenewal is how much sooner a renewal that has failed is tried again.
	retriesPerRenewal = 8
)

// RenewTenuresSoon tells that the node has published a view, which may have given it a shard that needs a tenure.
func (p *Pool) RenewTenuresSoon() { cpu.Wake(p.tenuresDue) }

// RenewTenures keeps the tenures of the shards that this node leads, until the node begins to stop.
func (p *Pool) RenewTenures() {
	timer := time.NewTimer(longestSleep)
	defer timer.Stop()
	for {
		select {
		case <-p.shared.ctx.Done():
			return
		case <-p.tenuresDue:
		case <-timer.C:
		}
		view := p.shared.View()
		if view == nil {
			continue
		}
		shards, interval := tenuredShards(view, p.shared.Self)
		if len(shards) > 0 {
			if err := p.renew(shards, renewalsPerTenure*interval); err != nil {
				interval /= retriesPerRenewal
			}
		}
		timer.Reset(interval)
	}
}

// tenuredShards returns the shards for which a node needs a tenure, and how often the shortest must be renewed.
func tenuredShards(view *cluster.View, self cluster.Member) (shards []cluster.Shard, interval time.Duration) {
	interval = longestSleep
	for _, shard := range view.Shards {
		keyspace := view.Catalog.WithID(shard.ID.Keyspace)
		if keyspace != nil && shard.Tenured && shard.Leader() == self {
			shards = append(shards, shard)
			interval = min(interval, keyspace.For(&shard).Tenure()/renewalsPerTenure)
		}
	}
	return shards, interval
}

// renew counts the new tenures from before it asks, since ZooKeeper may confirm them at any moment of the call.
func (p *Pool) renew(shards []cluster.Shard, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(p.shared.ctx, timeout)
	defer cancel()
	sent := clock.Now()
	if err := p.shared.Directory.Renew(ctx, shards); err != nil {
		return err
	}
	for _, shard := range shards {
		renewed := func(_ clock.Instant, c *HostedCopy) { c.Renewed(shard.Epoch, sent) }
		p.shared.Owners.withCopy(shard.ID, renewed, func() {})
	}
	return nil
}
