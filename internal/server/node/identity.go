package node

import (
	"context"
	"math/rand/v2"
	"os"
	"path/filepath"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/disk"
	"github.com/hydradb/hydradb/internal/server/past"
	"github.com/hydradb/hydradb/internal/sys/host"
	"github.com/hydradb/hydradb/swat"
)

// identify settles who the node is, and reaches its directory. Each depends on the other: the folder's identity names
// the cluster, and the directory may find that the folder is from the past, which changes its identity.
func (n *Node) identify(ctx context.Context) error {
	addr, err := n.config.advertised(n.ports.listener.Addr())
	if err != nil {
		return err
	}
	loaded, err := n.folder.LoadIdentity(n.config.Name, addr, n.config.standalone())
	if err != nil {
		return err
	}
	n.self = n.newRegistration(loaded, addr)

	id := loaded
	if id.Standalone {
		err = n.standAlone(ctx, &id)
	} else {
		err = n.dialZooKeeper(ctx, &id)
	}
	if err != nil {
		return err
	}
	n.self.Disk = id.Disk
	id.ClusterID = n.directory.ClusterID()
	if id == loaded {
		return nil
	}
	return n.folder.StoreIdentity(id)
}

// newRegistration describes a new incarnation of the node, without the ports that are opened later.
func (n *Node) newRegistration(id disk.Identity, addr string) cluster.Node {
	data, _ := filepath.Abs(n.config.Data)
	return cluster.Node{
		Member:    cluster.Member{Node: id.Node, Incarnation: rand.Uint64(), Disk: id.Disk},
		Addr:      addr,
		Data:      data,
		PID:       os.Getpid(),
		Workers:   n.config.Workers,
		Rack:      n.config.Rack,
		Version:   host.BuildVersion(),
		Level:     cluster.Level,
		DiskState: n.folder.Health().Condition().State,
		Limits:    n.host.Limits(),
		Claims:    past.ClaimsOf(data, n.ports.listener.Addr()),
	}
}

// dialZooKeeper makes ZooKeeper the node's directory. It may change the identity.
func (n *Node) dialZooKeeper(ctx context.Context, id *disk.Identity) error {
	ctx, cancel := context.WithTimeout(ctx, n.config.StartTimeout)
	defer cancel()
	zooKeeper := swat.ZooKeeper{
		Hosts:          n.config.ZooKeeper,
		SessionTimeout: n.config.SessionTimeout,
		Token:          n.config.NodeToken,
		Log:            n.log,
	}
	directory, err := swat.Dial(ctx, zooKeeper, id.ClusterID)
	if err != nil {
		return err
	}
	n.directory = directory
	return n.past.CompareWithZooKeeper(ctx, directory.(swat.Registration), n.folder, id)
}
