//go:build ignore

package node

import (
	"context"
	"errors"
	"maps"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/persist"
)

var errNotOnDisk = errors.New("the copy in memory does not continue the one on disk")

// copiesInMemory gives the data folder what it makes checkpoints of. It is a [persist.Memory].
type copiesInMemory struct{ node *Node }

func (m copiesInMemory) Sizes(ctx context.Context) (map[cluster.ShardID]persist.Size, error) {
	workers := map[*worker]bool{}
	for _, w := range *m.node.homes.Load() {
		workers[w] = true
	}
	answers := make(chan map[cluster.ShardID]persist.Size, len(workers))
	for w := range workers {
		w.post(func(clock.Instant) { answers <- storedSizes(w.copies) })
	}
	sizes := map[cluster.ShardID]persist.Size{}
	for range workers {
		select {
		case answer := <-answers:
			maps.Copy(sizes, answer)
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return sizes, nil
}

func storedSizes(copies []*hostedCopy) map[cluster.ShardID]persist.Size {
	sizes := map[cluster.ShardID]persist.Size{}
	for _, c := range copies {
		if c.Durable() != 0 {
			usage := c.Store.Usage()
			sizes[c.id] = persist.Size{Items: usage.Items, DataBytes: usage.DataBytes}
		}
	}
	return sizes
}

func (m copiesInMemory) Read(
	ctx context.Context, id cluster.ShardID, dst []byte, cursor uint32, upTo record.Position, size int,
) (persist.Block, error) {
	var block persist.Block
	done := make(chan error, 1)
	m.node.withCopy(id, func(_ clock.Instant, c *hostedCopy) {
		if c.Durable() == 0 {
			done <- errNotOnDisk
			return
		}
		block.Records, block.Next = c.Store.AppendCheckpoint(dst, cursor, upTo, size)
		block.Applied = c.Applied()
		done <- nil
	}, func() { done <- errNotOnDisk })
	select {
	case err := <-done:
		return block, err
	case <-ctx.Done():
		return persist.Block{}, ctx.Err()
	}
}
