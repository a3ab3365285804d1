//go:build ignore

package node

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/host"
	"github.com/hydradb/hydradb/persist"
	"github.com/hydradb/hydradb/swat"
)

// The names of the node's notes on its disk.
const (
	identityNote = "identity"
	// catalog and shards: the truth for a standalone node, and else a copy for rebuilding ZooKeeper
	viewNote      = "view"
	watermarkNote = "watermark"
)

// identity ties a data folder to its node and cluster. It lies inside Badger, and so is lost with the data.
type identity struct {
	ClusterID  string `json:"cluster_id"`
	Node       string `json:"node"`
	Disk       uint64 `json:"disk,string"`
	Standalone bool   `json:"standalone"`
	// FormerDisk is what Disk was, before the folder was found to be an earlier state of itself.
	FormerDisk uint64 `json:"former_disk,string,omitempty"`
	// Seal tells whether a standalone node's folder has been copied or put back. See sealOf.
	Seal string `json:"seal,omitempty"`
}

// loadIdentity returns the folder's identity, or a new one that is not yet stored and has no cluster.
func loadIdentity(db *persist.DB, c *Config, addr string) (id identity, err error) {
	note, err := db.Note(identityNote)
	if err != nil {
		return id, err
	}
	if note == nil {
		id = identity{Node: c.Name, Disk: rand.Uint64(), Standalone: c.ZooKeeper == ""}
		if id.Node == "" {
			id.Node = strings.Trim(strings.NewReplacer(":", "-", "[", "", "]", "").Replace(addr), "-")
		}
		return id, cluster.CheckName("node", id.Node)
	}
	switch err := json.Unmarshal(note, &id); {
	case err != nil:
		return id, fmt.Errorf("%w: the identity in %s: %w", persist.ErrCorrupt, c.Data, err)
	case c.Name != "" && c.Name != id.Node:
		return id, fmt.Errorf("the data folder %s belongs to the node %s: use that --name, or another folder", c.Data, id.Node)
	case id.Standalone && c.ZooKeeper != "":
		return id, fmt.Errorf("the data folder %s belongs to a standalone node: leave out --zk, or use another folder", c.Data)
	case !id.Standalone && c.ZooKeeper == "":
		return id, fmt.Errorf("the data folder %s belongs to the cluster %s: give its --zk, or use another folder", c.Data, id.ClusterID)
	}
	return id, nil
}

// identify settles who the node is, and reaches its directory.
func (n *Node) identify(ctx context.Context) error {
	addr, err := n.config.advertised(n.listener.Addr())
	if err != nil {
		return err
	}
	id, err := loadIdentity(n.db, &n.config, addr)
	if err != nil {
		return err
	}
	data, _ := filepath.Abs(n.config.Data)
	n.self = cluster.Node{
		Member:    cluster.Member{Node: id.Node, Incarnation: rand.Uint64(), Disk: id.Disk},
		Addr:      addr,
		Data:      data,
		PID:       os.Getpid(),
		Workers:   n.config.Workers,
		Rack:      n.config.Rack,
		Version:   host.BuildVersion(),
		Level:     cluster.Level,
		DiskState: n.disk.condition().State,
		Limits:    n.host.limits(),
		Claims:    claimsOf(data, n.listener.Addr()),
	}
	stored := id
	if id.Standalone {
		err = n.standAlone(ctx, &id)
	} else {
		err = n.dialZooKeeper(ctx, &id)
	}
	if err != nil {
		return err
	}
	n.self.Disk = id.Disk
	n.past.formerDisk = id.FormerDisk
	id.ClusterID = n.directory.ClusterID()
	if id == stored {
		return nil
	}
	return n.db.SetNote(identityNote, wire.JSON(id))
}

func (n *Node) dialZooKeeper(ctx context.Context, id *identity) error {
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
	return n.compareWithZooKeeper(ctx, directory.(swat.Registration), id)
}
