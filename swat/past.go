package swat

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/go-zookeeper/zk"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// This file keeps a node from acting on a ZooKeeper that has been put back to an earlier state.
//
// Such a ZooKeeper names in-sync sets that have since lost members, and nodes as the homes of copies that have since
// moved. A node that followed it would delete the only copy of some data, or help a stale copy to be elected. So a
// node neither registers there, nor reports, nor passes on a view. It checks before it joins, after each new
// connection, and with each view.

// Registration is the [Directory] of a node that has a data folder. [Dial] returns one.
type Registration interface {
	Directory
	// Recall tells it, before Join, what the node's folder knows. It fails if ZooKeeper is behind that, and else
	// returns the published count of the folder's watermark. If ZooKeeper falls behind later, onBehind gets the error,
	// and then nil once it no longer is.
	Recall(ctx context.Context, folder cluster.Manifest, onBehind func(error)) (published uint64, err error)
	// Publish raises the published count of the node's watermark.
	Publish(ctx context.Context, watermark cluster.Watermark) error
}

// knowledge is the latest that a node has known of its cluster, and whether ZooKeeper is behind it.
type knowledge struct {
	mu       sync.Mutex
	known    cluster.Manifest
	behind   error
	onBehind func(error)
}

func (k *knowledge) get() (known cluster.Manifest, behind error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.known, k.behind
}

func (k *knowledge) update(change func(*cluster.Manifest)) {
	k.mu.Lock()
	defer k.mu.Unlock()
	change(&k.known)
}

// judge takes the result of a check, and returns it. Other errors than [cluster.ErrZooKeeperBehind] prove nothing.
func (k *knowledge) judge(err error) error {
	if err != nil && !errors.Is(err, cluster.ErrZooKeeperBehind) {
		return err
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	changed := (err == nil) != (k.behind == nil)
	k.behind = err
	if changed && k.onBehind != nil {
		k.onBehind(err)
	}
	return err
}

func (s *registration) Recall(ctx context.Context, folder cluster.Manifest, onBehind func(error)) (uint64, error) {
	s.knowledge.known = folder
	counts := make(chan uint64, 1)
	err := s.persevere(ctx, func() error {
		if err := s.catchUp(); err != nil {
			return err
		}
		published, err := s.readWatermark(folder.Disk)
		if err == nil {
			counts <- published.count
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	s.knowledge.onBehind = onBehind
	return <-counts, nil
}

// catchUp reads what has changed into s.unseen, unless ZooKeeper is behind the node.
func (s *registration) catchUp() error {
	err := s.readChanges()
	if errors.Is(err, cluster.ErrZooKeeperBehind) {
		s.object()
	}
	return err
}

// object tells SWAT that ZooKeeper is behind the node. A node that knows no better could else be elected in its
// absence. If this fails, the next check tries again.
func (s *registration) object() {
	known, _ := s.knowledge.get()
	disk := cluster.Member{Node: known.Node, Disk: known.Disk}
	for {
		catalog, version, err := s.readCatalog()
		if err != nil || slices.Contains(catalog.Ahead, disk) {
			return
		}
		catalog.Ahead = append(catalog.Ahead, disk)
		_, err = s.conn.Set(s.path(catalogNode), wire.JSON(catalog), version)
		if !errors.Is(err, zk.ErrBadVersion) {
			return
		}
	}
}

func (s *registration) readChanges() error {
	known, behind := s.knowledge.get()
	connections := s.connections.Load()
	if behind != nil || connections != s.checkedConnections {
		if err := s.checkWatermark(s.mirror); err != nil {
			return err
		}
	}
	if behind != nil {
		s.znodes = nil // watches do not tell of data that has been exchanged
	}
	view, err := s.refresh()
	if err != nil {
		return err
	}
	if s.connections.Load() != connections {
		s.znodes = nil
		return zk.ErrConnectionClosed // part of the view may be from a server that has not been checked
	}
	s.checkedConnections = connections
	if view == nil {
		return nil
	}
	if err := s.knowledge.judge(known.CheckNotAhead(view)); err != nil {
		return err
	}
	s.knowledge.update(func(known *cluster.Manifest) {
		known.Catalog = view.Catalog
		known.Shards = view.Shards
		known.Positions = nil
	})
	s.unseen = view
	return nil
}

// checkWatermark also brings the server of a connection up to date, so that what is read next is old only if the
// whole ensemble's data is.
func (s *registration) checkWatermark(m *mirror) error {
	if _, err := m.conn.Sync("/"); err != nil {
		return err
	}
	_, err := s.readOwnWatermark(m)
	return err
}

func (s *registration) readOwnWatermark(m *mirror) (publishedCount, error) {
	known, _ := s.knowledge.get()
	published, err := m.readWatermark(known.Disk)
	if err != nil || !published.exists {
		return published, err
	}
	if err := known.CheckPublished(published.count); err != nil {
		return published, s.knowledge.judge(err)
	}
	return published, nil
}

func (s *registration) Publish(ctx context.Context, watermark cluster.Watermark) error {
	return within(ctx, func() error {
		known, behind := s.knowledge.get()
		if behind != nil {
			return behind
		}
		if _, err := s.conn.Sync("/"); err != nil {
			return err
		}
		published, err := s.readOwnWatermark(s.mirror)
		if err != nil {
			cpu.Wake(s.changed)
			return err
		}
		if err := s.raiseWatermark(known.Disk, published, watermark.Count); err != nil {
			return err
		}
		s.knowledge.update(func(known *cluster.Manifest) {
			known.Watermark.Configured = max(known.Watermark.Configured, watermark.Configured)
		})
		return nil
	})
}
