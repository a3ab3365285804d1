//go:build ignore

package node

import (
	"bytes"
	"context"
	"encoding/json"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/persist"
	"github.com/hydradb/hydradb/swat"
)

// watermarkInterval is about how much older than its last run a folder must be, for that to be noticed.
const watermarkInterval = time.Second

// storedWatermark is the note that holds a watermark. It is void once the folder has become another disk.
type storedWatermark struct {
	Disk uint64 `json:"disk,string"`
	cluster.Watermark
}

func readWatermark(db *persist.DB, disk uint64) (cluster.Watermark, error) {
	var stored storedWatermark
	note, err := db.Note(watermarkNote)
	if err == nil && note != nil {
		err = json.Unmarshal(note, &stored)
	}
	if err != nil || stored.Disk != disk {
		return cluster.Watermark{}, err
	}
	return stored.Watermark, nil
}

// watermarkKeeper raises a node's watermark whenever its folder has changed. See [cluster.Watermark].
type watermarkKeeper struct {
	node         *Node
	registration swat.Registration
	watermark    cluster.Watermark

	// What the published watermark stands for:
	batches uint64
	view    []byte
}

// keep runs until the node begins to stop.
func (k *watermarkKeeper) keep() {
	n := k.node
	ticker := time.NewTicker(watermarkInterval)
	defer ticker.Stop()
	for {
		if err := k.maybeRaise(); err != nil {
			n.log.Debug("cannot raise the watermark", zap.Error(err)) // the disk or ZooKeeper is reported elsewhere
		}
		select {
		case <-n.ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

func (k *watermarkKeeper) maybeRaise() error {
	n := k.node
	batches := n.db.Batches()
	view, err := n.db.Note(viewNote)
	reconfigured := !bytes.Equal(view, k.view)
	if err != nil || (batches == k.batches && !reconfigured) {
		return err
	}
	if n.disk.condition().State.Faulty() {
		return nil // its last room is for deletes
	}
	k.watermark.Count++
	if err := k.store(); err != nil {
		return err
	}
	next := k.watermark
	if reconfigured {
		next.Configured = next.Count
	}
	ctx, cancel := context.WithTimeout(n.ctx, n.config.SessionTimeout)
	defer cancel()
	if err := k.registration.Publish(ctx, next); err != nil {
		return err
	}
	k.watermark = next
	if reconfigured {
		// Only now is it certain that a ZooKeeper without this count is from the past.
		if err := k.store(); err != nil {
			return err
		}
	}
	k.batches = batches
	k.view = view
	return nil
}

func (k *watermarkKeeper) store() error {
	n := k.node
	return n.setNote(watermarkNote, wire.JSON(storedWatermark{Disk: n.self.Disk, Watermark: k.watermark}))
}

func (n *Node) keepWatermark() {
	watermark, err := readWatermark(n.db, n.self.Disk)
	if err != nil {
		n.cancel(err)
		return
	}
	keeper := watermarkKeeper{node: n, registration: n.directory.(swat.Registration), watermark: watermark}
	keeper.keep()
}
