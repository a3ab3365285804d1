package node

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"

	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/version"
	"github.com/hydradb/hydradb/internal/wire"
	"github.com/hydradb/hydradb/persist"
	"github.com/hydradb/hydradb/swat"
)

// The names of the node's notes on its disk.
const (
	identityNote = "identity"
	viewNote     = "view" // catalog and shards: the truth for a standalone node, and else a copy for rebuilding ZooKeeper
)

// identity ties a data folder to its node and cluster. It lies inside Badger, and so is lost with the data.
type identity struct {
	ClusterID  string `json:"cluster_id"`
	Node       string `json:"node"`
	Disk       uint64 `json:"disk,string"`
	Standalone bool   `json:"standalone"`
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
		Member: cluster.Member{Node: id.Node, Incarnation: rand.Uint64(), Disk: id.Disk},
		Addr:   addr, Data: data, PID: os.Getpid(), Workers: n.config.Workers, Rack: n.config.Rack, Version: version.String(),
		DiskState: n.disk.condition().State,
		Level:     cluster.Level,
		Limits:    n.host.limits(),
	}
	if id.Standalone {
		err = n.standAlone(ctx)
	} else {
		err = n.dialZooKeeper(ctx, id.ClusterID)
	}
	if err != nil || id.ClusterID != "" {
		return err
	}
	id.ClusterID = n.directory.ClusterID()
	return n.db.SetNote(identityNote, wire.JSON(id))
}

func (n *Node) dialZooKeeper(ctx context.Context, clusterID string) error {
	ctx, cancel := context.WithTimeout(ctx, n.config.StartTimeout)
	defer cancel()
	session, err := swat.Dial(ctx, swat.ZooKeeper{
		Hosts: n.config.ZooKeeper, SessionTimeout: n.config.SessionTimeout,
		Token: n.config.NodeToken, Log: n.log,
	}, clusterID)
	if err == nil {
		n.directory = session
	}
	return err
}

func (n *Node) standAlone(ctx context.Context) error {
	saved, err := n.db.Note(viewNote)
	if err != nil {
		return err
	}
	alone, err := swat.NewStandalone(saved, func(state []byte) error { return n.setNote(viewNote, state) }, n.log)
	if err != nil {
		return err
	}
	n.directory = alone
	return alone.Edit(ctx, func(catalog *cluster.Catalog) (err error) {
		if catalog.LastID > 0 {
			return nil
		}
		for _, keyspace := range n.config.Initial {
			err = errors.Join(err, addKeyspace(catalog, keyspace, []cluster.Node{n.self}))
		}
		return err
	})
}
