package local

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"

	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/node"
	"github.com/hydradb/hydradb/swat"
)

// Rebuild stops the nodes and SWAT, and fills a ZooKeeper that has lost its data from the nodes' disks.
// Up then starts them again.
func (c *Cluster) Rebuild(ctx context.Context, acceptLoss bool) error {
	unlock, err := lock(c.Dir)
	if err != nil {
		return err
	}
	defer unlock()
	if err := c.newStarter(Silent{}).startZooKeeper(ctx); err != nil {
		return err
	}
	if view, err := swat.Look(ctx, c.zooKeeper()); err == nil && view.Catalog.LastID > 0 {
		return fmt.Errorf("ZooKeeper holds the cluster %s, so there is nothing to rebuild", view.Catalog.ClusterID)
	}
	if err := stop(ctx, syscall.SIGTERM, slices.Concat(c.swat(), c.nodes())); err != nil {
		return err
	}
	var disks []cluster.Manifest
	for _, p := range c.nodes() {
		if disk, err := node.ReadManifest(c.path(p.name)); err == nil {
			disks = append(disks, disk)
		} else if !errors.Is(err, os.ErrNotExist) {
			return err
		}
	}
	view, err := swat.Reconstruct(disks, acceptLoss)
	if err != nil {
		return err
	}
	return swat.Restore(ctx, c.zooKeeper(), view)
}
