package past

import (
	"bytes"
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/disk"
	"github.com/hydradb/hydradb/swat"
)

// watermarkInterval is about how much older than its last run a folder must be, for that to be noticed.
const watermarkInterval = time.Second

// WatermarkKeeper raises a node's watermark whenever its folder has changed. See [cluster.Watermark].
//
// Two orders of writes must hold, wherever the node crashes:
//
//   - Count is stored in the folder before it is published. Otherwise a folder that is current could be below the
//     published count, and be taken for one from the past.
//   - Configured is stored only after that count has been published. Otherwise a ZooKeeper that is current could lack
//     it, and the node would refuse to start.
type WatermarkKeeper struct {
	Folder *disk.Folder
	// Disk is the id in the folder's identity.
	Disk         uint64
	Registration swat.Registration
	// Timeout bounds each write to ZooKeeper.
	Timeout time.Duration
	Log     *zap.Logger

	// The rest belongs to Run.

	watermark cluster.Watermark
	// batches is the folder's count of batches, as of the published watermark.
	batches uint64
	// view is the folder's stored view, as of the published watermark.
	view []byte
}

// Run keeps the watermark until ctx ends. It fails only if it cannot read the watermark of the last run.
func (k *WatermarkKeeper) Run(ctx context.Context) error {
	watermark, err := k.Folder.Watermark(k.Disk)
	if err != nil {
		return err
	}
	k.watermark = watermark

	ticker := time.NewTicker(watermarkInterval)
	defer ticker.Stop()
	for {
		if err := k.maybeRaise(ctx); err != nil {
			// A fault of the disk or of ZooKeeper is reported elsewhere.
			k.Log.Debug("cannot raise the watermark", zap.Error(err))
		}
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
	}
}

func (k *WatermarkKeeper) maybeRaise(ctx context.Context) error {
	batches := k.Folder.Batches()
	view, err := k.Folder.View()
	if err != nil {
		return err
	}
	reconfigured := !bytes.Equal(view, k.view)
	if batches == k.batches && !reconfigured {
		return nil
	}
	if k.Folder.Health().Condition().State.Faulty() {
		return nil // the disk's last room is for deletes
	}
	if err := k.raise(ctx, reconfigured); err != nil {
		return err
	}
	k.batches = batches
	k.view = view
	return nil
}

func (k *WatermarkKeeper) raise(ctx context.Context, reconfigured bool) error {
	k.watermark.Count++
	if err := k.Folder.StoreWatermark(k.Disk, k.watermark); err != nil {
		return err
	}

	published := k.watermark
	if reconfigured {
		published.Configured = published.Count
	}
	ctx, cancel := context.WithTimeout(ctx, k.Timeout)
	defer cancel()
	if err := k.Registration.Publish(ctx, published); err != nil {
		return err
	}
	k.watermark = published

	if !reconfigured {
		return nil
	}
	// Only now is it certain that a ZooKeeper without this count is from the past.
	return k.Folder.StoreWatermark(k.Disk, k.watermark)
}
