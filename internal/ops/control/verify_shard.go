package control

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/digest"
	"github.com/hydradb/hydradb/internal/server/health"
)

// comparison is one attempt to verify one shard.
type comparison struct {
	survey   *health.Survey
	keyspace *cluster.Keyspace
	shard    *cluster.Shard
	result   *ShardVerification
}

func compareShard(ctx context.Context, survey *health.Survey, id cluster.ShardID, disk bool) *ShardVerification {
	keyspace := survey.View.Catalog.WithID(id.Keyspace)
	result := &ShardVerification{Keyspace: keyspace.Name, ID: id.Index, Copies: []*CopyVerification{}}
	c := &comparison{survey: survey, keyspace: keyspace, shard: survey.View.Shard(id), result: result}
	if c.shard == nil {
		result.Outcome = NotChecked
		result.Finding = "SWAT has yet to create it."
		result.retry = true
		return result
	}
	disk = disk && keyspace.Persistent()

	var copies []*copyDigests
	nodes := c.listCopies()
	switch {
	case len(nodes) > 1 || (len(nodes) == 1 && disk):
		copies = c.takeDigests(ctx, nodes, digest.Scope{Range: digest.Everything}, disk)
		c.record(copies)
	case len(nodes) == 1 && len(result.Copies) > 1:
		result.copyOn(nodes[0].Node).NotChecked = "no other copy is there to compare it with"
	}
	result.judge()
	if result.Outcome == Different {
		result.Keys = c.findKeys(ctx, copies)
	}
	return result
}

// listCopies enters the copies into the result, and returns the nodes of those that can be compared, the primary first.
func (c *comparison) listCopies() (nodes []cluster.Node) {
	view := c.survey.View
	shard := c.shard
	answers := func(name string) bool {
		node := view.Node(name)
		return node != nil && c.survey.AnswerOf(node.Member) != nil
	}
	serving := shard.Active && view.Running(shard.Leader()) && answers(shard.Primary)
	c.result.retry = !serving

	for _, name := range slices.Sorted(slices.Values(shard.Copies)) {
		if name == shard.Move.To && !view.Synced(shard, name) {
			continue // a move is still filling this copy, and the shard is whole without it
		}
		result := &CopyVerification{Node: name, Primary: name == shard.Primary}
		c.result.Copies = append(c.result.Copies, result)
		switch {
		case !answers(name):
			result.NotChecked = "it is down"
			c.result.retry = c.result.retry || view.Synced(shard, name) // it may only have been slow
		case !view.Synced(shard, name):
			result.NotChecked = "it is out of sync"
			c.result.retry = true // it is catching up
		case !serving:
			result.NotChecked = "the shard is not serving"
		case result.Primary:
			nodes = slices.Insert(nodes, 0, *view.Node(name))
		default:
			nodes = append(nodes, *view.Node(name))
		}
	}
	return nodes
}

// record enters the digests into the result.
func (c *comparison) record(copies []*copyDigests) {
	for _, d := range copies {
		result := c.result.copyOn(d.node.Node)
		result.Memory = contentOf(d.state.Memory)
		result.Disk = contentOf(d.state.Disk)
		result.Damage = d.state.Damage
		if d.state.Memory != nil {
			c.result.Position = cmp.Or(c.result.Position, d.state.Position.String())
		}
		switch {
		case d.err != nil:
			result.NotChecked = d.err.Error()
			// An older release stays old. If there was no marker, the primary's own error decides.
			lasting := errors.Is(d.err, errOlderRelease) || errors.Is(d.err, errNoMarker)
			c.result.retry = c.result.retry || !lasting
		case d.state.DiskError != "":
			result.NotChecked = "its disk could not be read: " + d.state.DiskError
			c.result.retry = true
		}
	}
}
