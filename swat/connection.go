package swat

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/go-zookeeper/zk"
	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// ErrWrongCluster means that ZooKeeper does not hold the cluster that was expected.
var ErrWrongCluster = errors.New("wrong cluster")

// connection reads and writes the znodes of one cluster. The library keeps it up across servers and sessions. Its
// fields do not change once connect has returned, so any goroutine may use it.
type connection struct {
	conn      *zk.Conn
	hosts     string // as the user gave them, for messages
	root      string
	acl       []zk.ACL // for the znodes that it creates
	clusterID string
	log       *zap.Logger
}

// path returns that of a znode under the cluster's root.
func (c *connection) path(names ...string) string { return c.root + "/" + strings.Join(names, "/") }

func (c *connection) shardPath(id cluster.ShardID) string { return c.path(shardsDir, id.String()) }

func (c *connection) newTroubleLog() *troubleLog { return &troubleLog{log: c.log, hosts: c.hosts} }

// identifyCluster returns the id of the cluster under the root, provided that the options allow that cluster.
func (c *connection) identifyCluster(z ZooKeeper, o connectOptions) (clusterID string, err error) {
	if err := c.authenticate(z); err != nil {
		return "", err
	}
	catalog, _, err := c.readCatalog()
	if errors.Is(err, zk.ErrNoNode) && o.mayCreate && o.clusterID == "" {
		catalog, err = c.createCluster()
	}
	switch {
	case errors.Is(err, zk.ErrNoNode):
		return "", c.wrongClusterError(o.clusterID)
	case err != nil:
		return "", c.explainRefusal(err)
	case o.clusterID != "" && catalog.ClusterID != o.clusterID:
		return "", c.wrongClusterError(o.clusterID)
	case o.mayCreate && z.Token != "":
		err = c.protect(c.root)
	}
	return catalog.ClusterID, c.explainRefusal(err)
}

func (c *connection) wrongClusterError(clusterID string) error {
	return fmt.Errorf("%w: ZooKeeper at %s does not hold the cluster %s under %s: name the right ensemble or, "+
		"if it has lost its data, see `hydractl cluster rebuild --help`; the data here is untouched",
		ErrWrongCluster, c.hosts, clusterID, c.root)
}

// createCluster creates the znodes of a cluster, unless they are there. It returns the catalog, which may be that of
// another node that was faster.
func (c *connection) createCluster() (cluster.Catalog, error) {
	var paths []string
	for p := c.root; p != "/"; p = path.Dir(p) {
		paths = append(paths, p)
	}
	slices.Reverse(paths) // parents first
	for _, name := range rootChildren {
		paths = append(paths, c.path(name))
	}

	for _, p := range paths {
		var data []byte
		if p == c.path(catalogNode) {
			data = wire.JSON(newCatalog())
		}
		acl := c.acl
		if len(p) < len(c.root) {
			acl = openACL // other clusters may live under the root's parents too
		}
		if err := c.createIfMissing(p, data, acl); err != nil {
			return cluster.Catalog{}, err
		}
	}
	catalog, _, err := c.readCatalog()
	return catalog, err
}

func (c *connection) createIfMissing(p string, data []byte, acl []zk.ACL) error {
	_, err := c.conn.Create(p, data, zk.FlagPersistent, acl)
	if errors.Is(err, zk.ErrNodeExists) {
		return nil
	}
	return err
}

func newCatalog() cluster.Catalog {
	return cluster.Catalog{Format: cluster.Format, ClusterID: strings.ToLower(rand.Text())}
}

// sync brings the connection's server up to date with the ensemble's leader.
func (c *connection) sync() error {
	_, err := c.conn.Sync("/")
	return err
}

// readCatalog reads what the ensemble's leader has, which may be later than what the connection's server had.
func (c *connection) readCatalog() (catalog cluster.Catalog, version int32, err error) {
	if err := c.sync(); err != nil {
		return catalog, 0, err
	}
	data, stat, err := c.conn.Get(c.path(catalogNode))
	if err != nil {
		return catalog, 0, err
	}
	err = json.Unmarshal(data, &catalog)
	if err != nil || catalog.Format != cluster.Format {
		return catalog, 0, fmt.Errorf("%s in ZooKeeper is not of format %d: run the version of HydraDB that wrote it",
			c.path(catalogNode), cluster.Format)
	}
	return catalog, stat.Version, nil
}

// updateCatalog reads the catalog, edits it and writes it back. It writes nothing if edit fails, and fails with
// zk.ErrBadVersion if another writer has come between.
func (c *connection) updateCatalog(edit func(*cluster.Catalog) error) error {
	catalog, version, err := c.readCatalog()
	if err != nil {
		return err
	}
	if err := edit(&catalog); err != nil {
		return err
	}
	_, err = c.conn.Set(c.path(catalogNode), wire.JSON(catalog), version)
	return err
}

// multi runs a transaction, and returns the error of the operation that failed.
func (c *connection) multi(ops ...any) error {
	results, err := c.conn.Multi(ops...)
	for _, result := range results {
		if result.Error != nil {
			return result.Error
		}
	}
	return err
}
