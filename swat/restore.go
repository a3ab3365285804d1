package swat

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// Restore writes what Reconstruct has found into a ZooKeeper that holds no keyspaces, or an earlier state of the same
// cluster. What tells those cases from a whole cluster goes last, so that it can be run again after a failure.
func Restore(ctx context.Context, z ZooKeeper, view *cluster.View) error {
	m, err := connect(ctx, z, "", true, nodesDir, shardsDir, swatDir)
	if err != nil {
		return err
	}
	defer m.conn.Close()
	return within(ctx, func() error {
		// The sessions in a backup come back with it, until they time out.
		old, err := m.awaitRestorable(ctx, view, time.Now().Add(2*z.SessionTimeout))
		if err != nil {
			return err
		}
		if err := m.restoreShards(old, view); err != nil {
			return err
		}
		if err := m.restoreCatalog(old, view.Catalog); err != nil {
			return err
		}
		return m.restoreWatermarks(view.Sources)
	})
}

// awaitRestorable returns what ZooKeeper holds, once it may be overwritten.
func (m *mirror) awaitRestorable(ctx context.Context, view *cluster.View, deadline time.Time) (*cluster.View, error) {
	for {
		old, err := m.look()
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
		sleep(ctx, 5*retryPause)
	}
}

func (m *mirror) restoreShards(old, view *cluster.View) error {
	for _, s := range old.Shards {
		if err := ignoreGone(m.conn.Delete(m.path(shardsDir, s.ID.String()), -1)); err != nil {
			return err
		}
	}
	for _, s := range view.Shards {
		if earlier := old.Shard(s.ID); earlier != nil {
			s.Epoch = max(s.Epoch, earlier.Epoch+1) // SWAT may have gone on with what it found
		}
		if _, err := m.conn.Create(m.path(shardsDir, s.ID.String()), wire.JSON(s), 0, m.acl); err != nil {
			return err
		}
	}
	return nil
}

func (m *mirror) restoreCatalog(old *cluster.View, catalog cluster.Catalog) error {
	_, version, err := m.readCatalog()
	if err != nil {
		return err
	}
	catalog.LastID = max(catalog.LastID, old.Catalog.LastID)
	catalog.Revision = max(catalog.Revision, old.Catalog.Revision)
	catalog.SpentEpochs = max(catalog.SpentEpochs, old.Catalog.SpentEpochs)
	_, err = m.conn.Set(m.path(catalogNode), wire.JSON(catalog), version)
	return err
}

func (m *mirror) restoreWatermarks(sources []cluster.Manifest) error {
	for i := range sources {
		published, err := m.readWatermark(sources[i].Disk)
		if err != nil {
			return err
		}
		if err := m.raiseWatermark(sources[i].Disk, published, sources[i].Watermark.Count); err != nil {
			return err
		}
	}
	return nil
}
