package local

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/node"
	"github.com/hydradb/hydradb/swat"
)

// Rebuild stops the nodes and SWAT, and fills a ZooKeeper that has lost its data, or has an earlier state of it, from
// the nodes' disks. Up then starts them again.
func (c *Cluster) Rebuild(ctx context.Context, acceptLoss bool) error {
	unlock, err := lock(c.Dir)
	if err != nil {
		return err
	}
	defer unlock()
	if err := c.StartZooKeeper(ctx); err != nil {
		return err
	}
	if view, err := swat.Look(ctx, c.zooKeeper()); err == nil && view.Catalog.LastID > 0 && !c.aheadOf(ctx, view) {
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

// aheadOf reports whether a node knows more than ZooKeeper does, without stopping any.
func (c *Cluster) aheadOf(ctx context.Context, view *cluster.View) bool {
	saysSo := func(problem string) bool { return strings.Contains(problem, cluster.ErrZooKeeperBehind.Error()) }
	if slices.ContainsFunc(c.Status(ctx).Problems, saysSo) {
		return true
	}
	return slices.ContainsFunc(c.nodes(), func(p *process) bool {
		if p.pid() != 0 {
			return false
		}
		folder, err := node.ReadManifest(c.path(p.name))
		return err == nil && folder.CheckNotAhead(view) != nil
	})
}
