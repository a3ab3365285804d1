package hostwatch

import (
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/budget"
)

// linkRings is how many rings a replication link has each way: one for control and one for the log.
const linkRings = 2

// How the segments of a copy grow in package shard, as far as an estimate needs it.
const (
	firstSegment      = 1 << 20
	largestSegment    = 64 << 20
	segmentsPerLimit  = 16 // no segment is larger than this part of the copy's limit
	firstIndexSegment = 64 << 10
	bytesPerIndexByte = 32
)

// LinkCost returns what one end of a replication link takes. A connection is booked before its provider is known, so
// on a node that offers RDMA it is booked as if it used that, which costs most.
func LinkCost(rdma bool) budget.Amount { return budget.Connection(linkRings, rdma) }

// ClientCost is [LinkCost] for the connection of a client, which has a ring each way for each worker.
func ClientCost(workers int, rdma bool) budget.Amount { return budget.Connection(workers, rdma) }

// loadOf returns what a view has a node hold.
func loadOf(view *cluster.View, node string, rdma bool) budget.Load {
	copies := 0
	links := 0
	for _, shard := range view.Configs() {
		if !slices.Contains(shard.Copies, node) || view.Catalog.Dropped(shard.ID.Keyspace) {
			continue
		}
		copies++
		if shard.Primary == node {
			links += len(shard.Copies) - 1
		} else if len(shard.Copies) > 1 {
			links++
		}
	}
	return budget.Load{Copies: copies, Links: LinkCost(rdma).Times(links)}
}

// evenLoad returns what the busiest node would hold of a catalog. Placement spreads copies evenly, whatever the
// limits, but may have one node lead them all.
func evenLoad(view *cluster.View, catalog *cluster.Catalog) budget.Load {
	nodes := max(len(view.EligibleNodes()), 1)
	copies := 0
	linkEnds := 0
	for _, keyspace := range catalog.Keyspaces {
		shards := max(len(view.ShardsOf(keyspace.ID)), keyspace.ShardsFor(keyspace.MinShards))
		links := shards * (keyspace.Copies - 1)
		copies += shards * keyspace.Copies
		if catalog.Placement.Together && keyspace.Copies >= nodes {
			linkEnds += nodes * links // one node has an end of every link, so count as if all had
		} else {
			linkEnds += 2 * links
		}
	}
	perNode := func(total int) int { return (total + nodes - 1) / nodes }
	return budget.Load{Copies: perNode(copies), Links: LinkCost(false).Times(perNode(linkEnds))}
}

// CheckCatalog returns an error if the hosts of a view's nodes cannot bear a catalog that an operator has changed.
// A change that adds no copies is always allowed.
func CheckCatalog(view *cluster.View, catalog *cluster.Catalog) error {
	load := evenLoad(view, catalog)
	if load.Copies <= evenLoad(view, &view.Catalog).Copies {
		return nil
	}
	for _, node := range view.EligibleNodes() {
		if node.Limits == (cluster.HostLimits{}) {
			continue // it has not told its limits
		}
		plan := budget.NewPlan(budget.Amount(node.Limits), node.Workers)
		if err := plan.Bears(load, 0); err != nil {
			message := fmt.Sprintf("each node would hold %d copies of shards, and on %s %v and restart it, "+
				"or ask for fewer shards or copies", load.Copies, node.Node, err)
			return &wire.Refusal{Code: wire.CodeLimit, Message: message}
		}
	}
	return nil
}

// segmentsWhenFull estimates the segments that a node's copies have at their limits, or when they have filled its
// memory.
func segmentsWhenFull(view *cluster.View, node string, memory int64) (segments int) {
	var limits []float64
	total := 0.0
	for _, shard := range view.Configs() {
		keyspace := view.Catalog.WithID(shard.ID.Keyspace)
		if keyspace != nil && slices.Contains(shard.Copies, node) {
			limit := float64(shard.Share(keyspace.Memory))
			limits = append(limits, limit)
			total += limit
		}
	}
	reachable := min(float64(memory)/total, 1) // the part of each limit for which there is memory
	for _, limit := range limits {
		filled := limit * reachable
		segments += itemSegments(filled, limit) + indexSegments(filled)
	}
	return segments
}

// itemSegments counts the segments that hold a copy's items. Each new one adds half of what is there, within bounds.
func itemSegments(filled, limit float64) (segments int) {
	size := 0.0
	for size < filled {
		growth := min(size/2, limit/segmentsPerLimit, largestSegment)
		size += max(growth, firstSegment)
		segments++
	}
	return segments
}

// indexSegments counts the segments that hold a copy's index. Each new one doubles what is there.
func indexSegments(filled float64) int {
	segments := 1
	for size := float64(firstIndexSegment); size < filled/bytesPerIndexByte; size *= 2 {
		segments++
	}
	return segments
}
