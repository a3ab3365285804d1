package verifier

import (
	"context"
	"errors"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/digest"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/persist"
)

// diskDigest computes the digest of what a copy has stored, on a goroutine of its own.
type diskDigest struct {
	// upTo starts the reading. It gets the marker's position, once the disk has that.
	upTo chan record.Position
	// done is closed when the goroutine has ended.
	done chan struct{}

	// These belong to the goroutine until then.
	digest *digest.Digest
	err    error
}

// beginDiskDigest must run on the copy's worker before the marker is applied. Otherwise a checkpoint could get past the
// marker before the pin holds it back, and the disk would no longer have the items as of that position.
func (vr *Verifier) beginDiskDigest(ctx context.Context, id cluster.ShardID, scope digest.Scope) *diskDigest {
	d := &diskDigest{upTo: make(chan record.Position, 1), done: make(chan struct{})}
	pin := vr.folder.Pin(id)
	vr.tasks.Go(func() {
		defer close(d.done)
		defer pin.Release()
		select {
		case <-ctx.Done():
			d.err = ctx.Err()
		case upTo := <-d.upTo:
			vr.readingDisk.Lock()
			defer vr.readingDisk.Unlock()
			d.digest, d.err = digest.OfRecords(scope, digest.KeysPerPass, replayOf(ctx, pin, upTo))
		}
	})
	return d
}

// replayOf stops at the next record when ctx ends. Otherwise a verification that was given up would hold up the next
// one, and the node's stop.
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
		d.fillResult(state)
	case d.upTo <- state.Position: // only the first is read
	default:
	}
}

func (d *diskDigest) fillResult(state *wire.VerifyState) {
	state.Done = true
	switch {
	case errors.Is(d.err, persist.ErrCorrupt):
		state.Damage = d.err.Error()
	case d.err != nil:
		state.DiskError = d.err.Error()
	default:
		state.Disk = d.digest
	}
}
