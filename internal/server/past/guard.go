package past

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/disk"
	"github.com/hydradb/hydradb/swat"
)

// Guard holds what a node has found out about state from the past, in ZooKeeper or in its own folder. Any goroutine
// may ask it.
type Guard struct {
	log *zap.Logger
	// closeClients ends the connections of all clients.
	closeClients func()
	// formerDisk is that of the folder's identity. It is set before the node joins, and fixed from then on.
	formerDisk uint64

	// zooKeeperBehind is set while ZooKeeper lacks a change that the node has seen. The directory writes it.
	zooKeeperBehind atomic.Pointer[error]
	// folderBehind is set while a shard waits for data that the folder has lost. Follow writes it.
	folderBehind atomic.Pointer[error]
}

// NewGuard returns a guard that has found nothing yet. It calls closeClients when the node must stop serving.
func NewGuard(log *zap.Logger, closeClients func()) *Guard {
	return &Guard{log: log, closeClients: closeClients}
}

// CompareWithZooKeeper comes before the node joins, and fails if ZooKeeper is behind the folder.
//
// If the folder is behind ZooKeeper, it keeps its data but becomes another disk, on which no in-sync set counts. That
// changes the identity, which the caller must then store.
func (g *Guard) CompareWithZooKeeper(
	ctx context.Context,
	registration swat.Registration,
	folder *disk.Folder,
	id *disk.Identity,
) error {
	manifest, err := folder.Manifest()
	if err != nil {
		return err
	}
	published, err := registration.Recall(ctx, manifest, g.suspendOrResume)
	if err != nil {
		return err
	}
	if published > manifest.Watermark.Count {
		g.log.Warn("the data folder is an earlier state of itself, so its copies count as out of date until they "+
			"have caught up from others", zap.String("folder", folder.Path()))
		becomeAnotherDisk(id, &manifest)
		_, err = registration.Recall(ctx, manifest, g.suspendOrResume)
	}
	g.formerDisk = id.FormerDisk
	return err
}

func becomeAnotherDisk(id *disk.Identity, manifest *cluster.Manifest) {
	id.FormerDisk = id.Disk
	id.Disk = rand.Uint64()
	manifest.Disk = id.Disk
	manifest.Watermark = cluster.Watermark{}
}

// suspendOrResume is told when ZooKeeper has fallen behind a running node, and with nil when it no longer is. The node
// stops serving but goes on running, since its memory may hold the only current data.
func (g *Guard) suspendOrResume(behind error) {
	if behind == nil {
		g.zooKeeperBehind.Store(nil)
		g.log.Info("ZooKeeper's data is current again, and the node serves")
		return
	}
	g.zooKeeperBehind.Store(&behind)
	g.log.Error("the node has stopped serving", zap.Error(behind))
	g.closeClients()
}

// Follow takes each view. It notes a problem while some shard has no primary, and its in-sync set names the disk that
// the folder was before it was put back.
func (g *Guard) Follow(view *cluster.View, self cluster.Node) {
	awaitsFormerDisk := func(shard cluster.Shard) bool {
		member, inSync := shard.Member(self.Node)
		return inSync && member.Disk == g.formerDisk && shard.Primary == ""
	}
	if g.formerDisk == 0 || !slices.ContainsFunc(view.Shards, awaitsFormerDisk) {
		g.folderBehind.Store(nil)
		return
	}
	err := fmt.Errorf("its data folder %s has been put back to an earlier state: start the other copies, or put the "+
		"current folder back, or see `hydractl keyspace recover --help` for going on from this one", self.Data)
	g.folderBehind.Store(&err)
}

// Refusal returns why the node must turn a caller away, or nil. It always goes on replicating and telling its status.
func (g *Guard) Refusal(purpose wire.Purpose) error {
	if purpose == wire.ForStatus || purpose == wire.ForStats || purpose == wire.ForReplication {
		return nil
	}
	if err := g.zooKeeperBehind.Load(); err != nil {
		return *err
	}
	return nil
}

// Problem returns what an operator has to mend, or nil.
func (g *Guard) Problem() error {
	if err := g.zooKeeperBehind.Load(); err != nil {
		return *err
	}
	if err := g.folderBehind.Load(); err != nil {
		return *err
	}
	return nil
}
