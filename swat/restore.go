package swat

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// Restore writes what Reconstruct has found into a ZooKeeper that holds no keyspaces, or an earlier state of the same
// cluster. The catalog and the watermarks, which tell those cases from a whole cluster, go last. So it can be run again
// after a failure.
func Restore(ctx context.Context, z ZooKeeper, view *cluster.View) error {
	m, err := connect(ctx, z, connectOptions{mayCreate: true, dirs: []string{nodesDir, shardsDir, swatDir}})
	if err != nil {
		return err
	}
	defer m.conn.Close()
	return within(ctx, func() error {
		// The sessions in a backup of ZooKeeper come back with it, until they time out.
		deadline := time.Now().Add(2 * z.SessionTimeout)
		old, err := awaitRestorable(ctx, m, view, deadline)
		if err != nil {
			return err
		}
		if err := restoreShards(&m.connection, old, view); err != nil {
			return err
		}
		if err := restoreCatalog(&m.connection, old, view); err != nil {
			return err
		}
		return restoreWatermarks(&m.connection, view.Sources)
	})
}

// awaitRestorable returns what ZooKeeper holds, once that may be overwritten.
func awaitRestorable(ctx context.Context, m *mirror, view *cluster.View, deadline time.Time) (*cluster.View, error) {
	for {
		old, err := m.readAll()
		if err != nil || old.Catalog.LastID == 0 {
			return old, err
		}
		isAhead := func(source cluster.Manifest) bool { return source.CheckNotAhead(old) != nil }
		switch {
		case old.Catalog.ClusterID != view.Catalog.ClusterID || !slices.ContainsFunc(view.Sources, isAhead):
			return nil, fmt.Errorf("ZooKeeper at %s holds the cluster %s under %s, so there is nothing to rebuild",
				m.hosts, old.Catalog.ClusterID, m.root)
		case len(old.Nodes) == 0 && len(old.Swat) == 0:
			return old, checkShardsAgree(old, view.Sources)
		case time.Now().After(deadline) || ctx.Err() != nil:
			return nil, fmt.Errorf("%d nodes and %d members of SWAT are registered in ZooKeeper at %s: stop them first",
				len(old.Nodes), len(old.Swat), m.hosts)
		}
		sleep(ctx, pollPause)
	}
}

func restoreShards(c *connection, old, view *cluster.View) error {
	for _, s := range old.Shards {
		if err := ignoreGone(c.conn.Delete(c.shardPath(s.ID), anyVersion)); err != nil {
			return err
		}
	}
	for _, s := range view.Shards {
		if earlier := old.Shard(s.ID); earlier != nil {
			s.Epoch = max(s.Epoch, earlier.Epoch+1) // SWAT may have gone on with what it found
		}
		if _, err := c.conn.Create(c.shardPath(s.ID), wire.JSON(s), zk.FlagPersistent, c.acl); err != nil {
			return err
		}
	}
	return nil
}

// restoreCatalog lets none of the catalog's counters go back.
func restoreCatalog(c *connection, old, view *cluster.View) error {
	return c.updateCatalog(func(catalog *cluster.Catalog) error {
		*catalog = view.Catalog
		catalog.LastID = max(catalog.LastID, old.Catalog.LastID)
		catalog.Revision = max(catalog.Revision, old.Catalog.Revision)
		catalog.SpentEpochs = max(catalog.SpentEpochs, old.Catalog.SpentEpochs)
		return nil
	})
}

func restoreWatermarks(c *connection, sources []cluster.Manifest) error {
	for i := range sources {
		published, err := c.readWatermark(sources[i].Disk)
		if err != nil {
			return err
		}
		if err := c.raiseWatermark(sources[i].Disk, published, sources[i].Watermark.Count); err != nil {
			return err
		}
	}
	return nil
}

// Erase deletes a cluster from ZooKeeper, unless it has nodes other than those named.
func Erase(ctx context.Context, z ZooKeeper, nodes []string) error {
	m, err := connect(ctx, z, connectOptions{})
	if errors.Is(err, ErrWrongCluster) {
		return nil
	}
	if err != nil {
		return err
	}
	defer m.conn.Close()
	return within(ctx, func() error {
		running, _, err := m.conn.Children(m.path(nodesDir))
		others := slices.DeleteFunc(running, func(name string) bool { return slices.Contains(nodes, name) })
		if len(others) > 0 {
			return fmt.Errorf("the nodes %v still belong to the cluster: stop them first", others)
		}
		for _, name := range slices.Backward(rootChildren) {
			err = errors.Join(err, deleteWithChildren(&m.connection, m.path(name)))
		}
		return err
	})
}

func deleteWithChildren(c *connection, p string) error {
	// If a child is left, deleting the parent fails, so these errors need no report of their own.
	children, _, _ := c.conn.Children(p)
	for _, child := range children {
		_ = c.conn.Delete(p+"/"+child, anyVersion)
	}
	return ignoreGone(c.conn.Delete(p, anyVersion))
}
