//go:build ignore

package node

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/swat"
)

// pastGuard holds what a node has found out about state from the past, in ZooKeeper or in its own folder.
type pastGuard struct {
	zooKeeperBehind atomic.Pointer[error]
	folderBehind    atomic.Pointer[error] // while a shard counts on what the folder has lost
	formerDisk      uint64                // see identity
}

// refuses reports whether the node must turn a caller away. It goes on replicating and telling its status.
func (g *pastGuard) refuses(purpose wire.Purpose) bool {
	if purpose == wire.ForStatus || purpose == wire.ForStats || purpose == wire.ForReplication {
		return false
	}
	return g.zooKeeperBehind.Load() != nil
}

// refusal returns what an operator has to mend, or nil.
func (g *pastGuard) refusal() error {
	for _, err := range []*error{g.zooKeeperBehind.Load(), g.folderBehind.Load()} {
		if err != nil {
			return *err
		}
	}
	return nil
}

// follow says so while a shard has no primary and its in-sync set names the folder as it was.
func (g *pastGuard) follow(view *cluster.View, self cluster.Node) {
	awaitsFolder := func(s cluster.Shard) bool {
		member, inSync := s.Member(self.Node)
		return inSync && member.Disk == g.formerDisk && s.Primary == ""
	}
	if g.formerDisk == 0 || !slices.ContainsFunc(view.Shards, awaitsFolder) {
		g.folderBehind.Store(nil)
		return
	}
	err := fmt.Errorf("its data folder %s has been put back to an earlier state: start the other copies, or put the "+
		"current folder back, or see `hydractl keyspace recover --help` for going on from this one", self.Data)
	g.folderBehind.Store(&err)
}

// compareWithZooKeeper fails if ZooKeeper is behind the folder. A folder that is behind ZooKeeper becomes another disk,
// on which no in-sync set counts. It keeps its data.
func (n *Node) compareWithZooKeeper(ctx context.Context, registration swat.Registration, id *identity) error {
	folder, err := readManifest(n.db)
	if err != nil {
		return err
	}
	published, err := registration.Recall(ctx, folder, n.suspendOrResume)
	if err != nil || published <= folder.Watermark.Count {
		return err
	}
	n.log.Warn("the data folder is an earlier state of itself, so its copies count as out of date until they have "+
		"caught up from others", zap.String("folder", n.config.Data))
	id.FormerDisk = id.Disk
	id.Disk = rand.Uint64()
	folder.Disk = id.Disk
	folder.Watermark = cluster.Watermark{}
	_, err = registration.Recall(ctx, folder, n.suspendOrResume)
	return err
}

// suspendOrResume keeps a running node's memory whole while ZooKeeper is behind it, which stopping would not.
func (n *Node) suspendOrResume(behind error) {
	if behind == nil {
		n.past.zooKeeperBehind.Store(nil)
		n.log.Info("ZooKeeper's data is current again, and the node serves")
		return
	}
	n.past.zooKeeperBehind.Store(&behind)
	n.log.Error("the node has stopped serving", zap.Error(behind))
	n.closeClients()
}
