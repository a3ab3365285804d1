//go:build ignore

package node

import (
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/budget"
	"github.com/hydradb/hydradb/verbs"
)

// linkRings are those of a replication link, each way: one for control and one for the log.
const linkRings = 2

func (n *Node) offersRDMA() bool { return slices.Contains(n.listener.Providers(), verbs.RDMA) }

// The costs of connections are booked before their provider is known, so they are those of the dearest.
func (n *Node) linkCost() budget.Amount   { return budget.Connection(linkRings, n.offersRDMA()) }
func (n *Node) clientCost() budget.Amount { return budget.Connection(n.config.Workers, n.offersRDMA()) }

// loadOf returns what a view has a node hold.
func loadOf(view *cluster.View, node string, rdma bool) budget.Load {
	var load budget.Load
	links := 0
	for _, shard := range view.Configs() {
		if !slices.Contains(shard.Copies, node) || view.Catalog.Dropped(shard.ID.Keyspace) {
			continue
		}
		load.Copies++
		if shard.Primary == node {
			links += len(shard.Copies) - 1
		} else if len(shard.Copies) > 1 {
			links++
		}
	}
	load.Links = budget.Connection(linkRings, rdma).Times(links)
	return load
}

// evenLoad returns what the busiest node would hold of a catalog. Placement spreads copies evenly, whatever the
// limits, but may have one node lead them all.
func evenLoad(view *cluster.View, catalog *cluster.Catalog) budget.Load {
	nodes := max(len(view.Homes()), 1)
	copies := 0
	links := 0
	for _, k := range catalog.Keyspaces {
		shards := max(len(view.ShardsOf(k.ID)), k.ShardsFor(k.MinShards))
		copies += shards * k.Copies
		if catalog.Placement.Together && k.Copies >= nodes {
			links += nodes * shards * (k.Copies - 1) // one node has an end of each
		} else {
			links += 2 * shards * (k.Copies - 1) // each has two ends
		}
	}
	return budget.Load{
		Copies: (copies + nodes - 1) / nodes,
		Links:  budget.Connection(linkRings, false).Times((links + nodes - 1) / nodes),
	}
}

// checkHosts returns an error if the hosts of the nodes cannot bear a catalog that an operator has changed.
// A change that lightens the load is always allowed.
func checkHosts(view *cluster.View, catalog *cluster.Catalog) error {
	load := evenLoad(view, catalog)
	if load.Copies <= evenLoad(view, &view.Catalog).Copies {
		return nil
	}
	for _, node := range view.Homes() {
		if node.Limits == (cluster.HostLimits{}) {
			continue
		}
		err := budget.NewPlan(budget.Amount(node.Limits), node.Workers).Bears(load, 0)
		if err != nil {
			return &wire.Refusal{Code: wire.CodeLimit, Message: fmt.Sprintf(
				"each node would hold %d copies of shards, and on %s %v and restart it, "+
					"or ask for fewer shards or copies", load.Copies, node.Node, err)}
		}
	}
	return nil
}

// segmentsWhenFull estimates the segments that a node's copies have at their limits, or when they have filled its
// memory. Segments begin at 1 MiB and grow by half, up to a sixteenth of the limit and 64 MiB. Those of the index
// begin at 64 KiB and double.
func segmentsWhenFull(view *cluster.View, node string, memory int64) (segments int) {
	var limits []float64
	total := 0.0
	for _, shard := range view.Configs() {
		k := view.Catalog.WithID(shard.ID.Keyspace)
		if k != nil && slices.Contains(shard.Copies, node) {
			limits = append(limits, float64(shard.Share(k.Memory)))
			total += float64(shard.Share(k.Memory))
		}
	}
	for _, limit := range limits {
		filled := limit * min(float64(memory)/total, 1)
		for size := 0.0; size < filled; segments++ {
			size += max(min(size/2, limit/16, 64<<20), 1<<20)
		}
		segments++
		for index := float64(64 << 10); index < filled/32; index *= 2 {
			segments++
		}
	}
	return segments
}
