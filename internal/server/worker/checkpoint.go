package worker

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

// CheckpointSource returns what the data folder makes its checkpoints of: the copies as they are in memory.
func (o *Owners) CheckpointSource() persist.Memory { return checkpointSource{owners: o} }

// checkpointSource is called by the data folder's goroutine, and has the workers answer.
type checkpointSource struct{ owners *Owners }

// Sizes describes the copies whose memory continues what the disk has.
func (s checkpointSource) Sizes(ctx context.Context) (map[cluster.ShardID]persist.Size, error) {
	workers := map[*worker]bool{}
	for _, w := range s.owners.table() {
		workers[w] = true
	}
	answers := make(chan map[cluster.ShardID]persist.Size, len(workers))
	for w := range workers {
		w.inbox.post(func(clock.Instant) { answers <- storedSizes(w.copies.all) })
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

func storedSizes(copies []*HostedCopy) map[cluster.ShardID]persist.Size {
	sizes := map[cluster.ShardID]persist.Size{}
	for _, c := range copies {
		if c.continuesDisk() {
			usage := c.Store.Usage()
			sizes[c.id] = persist.Size{Items: usage.Items, DataBytes: usage.DataBytes}
		}
	}
	return sizes
}

// Read returns one block of a checkpoint. The worker serves requests between two blocks.
func (s checkpointSource) Read(
	ctx context.Context,
	id cluster.ShardID,
	dst []byte,
	cursor uint32,
	upTo record.Position,
	size int,
) (persist.Block, error) {
	var block persist.Block // the worker's, until done has a result
	done := make(chan error, 1)
	found := func(_ clock.Instant, c *HostedCopy) {
		if !c.continuesDisk() {
			done <- errNotOnDisk
			return
		}
		block.Records, block.Next = c.Store.AppendCheckpoint(dst, cursor, upTo, size)
		block.Applied = c.Applied()
		done <- nil
	}
	missing := func() { done <- errNotOnDisk }
	s.owners.withCopy(id, found, missing)

	select {
	case err := <-done:
		return block, err
	case <-ctx.Done():
		return persist.Block{}, ctx.Err()
	}
}

// continuesDisk reports whether the copy's memory is a later state of what its disk has. After a wipe it is not, until
// the snapshot that follows has been stored.
func (c *HostedCopy) continuesDisk() bool { return c.Durable() != 0 }
