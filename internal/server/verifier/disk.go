//go:build ignore

package node

import (
	"context"
	"errors"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/digest"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/persist"
)

// diskDigest computes the digest of what a copy has stored, away from the copy's worker.
type diskDigest struct {
	upTo chan record.Position // gets the marker's, once the disk has that
	done chan struct{}

	// These are set when done is closed.
	digest *digest.Digest
	err    error
}

// beginDiskDigest must run on the copy's worker before the marker is applied, or a checkpoint could get past that.
func (n *Node) beginDiskDigest(ctx context.Context, id cluster.ShardID, scope digest.Scope) *diskDigest {
	d := &diskDigest{upTo: make(chan record.Position, 1), done: make(chan struct{})}
	pin := n.db.Pin(id)
	n.tasks.Go(func() {
		defer close(d.done)
		defer pin.Release()
		select {
		case <-ctx.Done():
			d.err = ctx.Err()
		case upTo := <-d.upTo:
			n.verifications.reading.Lock()
			defer n.verifications.reading.Unlock()
			d.digest, d.err = digest.OfRecords(scope, digest.KeysPerPass, replayOf(ctx, pin, upTo))
		}
	})
	return d
}

// replayOf stops in mid-file when ctx ends, or a verification that was given up would hold up the next, and a stop.
func replayOf(ctx context.Context, pin *persist.Pin, upTo record.Position) digest.Replay {
	return func(apply func(*record.Record) error) error {
		return pin.Replay(ctx, upTo, func(r *record.Record) error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return apply(r)
		})
	}
}

// poll starts the reading once the disk has the marker, and fills in the result once there is one.
func (d *diskDigest) poll(durable record.Position, state *wire.VerifyState) {
	if durable < state.Position {
		state.Awaiting = "its disk"
		return
	}
	select {
	case <-d.done:
		state.Done = true
	case d.upTo <- state.Position: // only the first is read
		return
	default:
		return
	}
	switch {
	case errors.Is(d.err, persist.ErrCorrupt):
		state.Damage = d.err.Error()
	case d.err != nil:
		state.DiskError = d.err.Error()
	default:
		state.Disk = d.digest
	}
}
