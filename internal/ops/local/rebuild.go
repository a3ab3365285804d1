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
	unlock, err := c.folder().lock()
	if err != nil {
		return err
	}
	defer unlock()
	if err := c.StartZooKeeper(ctx); err != nil {
		return err
	}
	held, err := swat.Look(ctx, c.zooKeeper())
	if err == nil && held.Catalog.LastID > 0 && !c.isAheadOf(ctx, held) {
		return fmt.Errorf("ZooKeeper holds the cluster %s, so there is nothing to rebuild", held.Catalog.ClusterID)
	}

	t := c.topology()
	if err := slices.Concat(t.swat(), t.nodes()).stop(ctx, syscall.SIGTERM); err != nil {
		return err
	}
	manifests, err := readManifests(t.nodes())
	if err != nil {
		return err
	}
	rebuilt, err := swat.Reconstruct(manifests, acceptLoss)
	if err != nil {
		return err
	}
	return swat.Restore(ctx, c.zooKeeper(), rebuilt)
}

// readManifests passes over the nodes whose data is gone.
func readManifests(nodes processes) (manifests []cluster.Manifest, err error) {
	for _, p := range nodes {
		manifest, err := node.ReadManifest(p.dataPath())
		if errors.Is(err, os.ErrNotExist) {
			continue
		}
		if err != nil {
			return nil, err
		}
		manifests = append(manifests, manifest)
	}
	return manifests, nil
}

// isAheadOf reports whether some node knows a later state than ZooKeeper's view. It stops none of them: a running node
// says so in the status, and a stopped node's folder can be read.
func (c *Cluster) isAheadOf(ctx context.Context, view *cluster.View) bool {
	for _, problem := range c.Status(ctx).Problems {
		if strings.Contains(problem, cluster.ErrZooKeeperBehind.Error()) {
			return true
		}
	}
	for _, p := range c.topology().nodes() {
		if p.running() {
			continue
		}
		manifest, err := node.ReadManifest(p.dataPath())
		if err == nil && manifest.CheckNotAhead(view) != nil {
			return true
		}
	}
	return false
}
