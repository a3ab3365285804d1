package swat

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"path"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-zookeeper/zk"
	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// The znodes under the root, all JSON:
//
//	catalog         the cluster's id and its keyspaces
//	shards/K-I      a shard's configuration; its version is the znode's
//	nodes/NAME      ephemeral: a running node
//	reports/NAME    ephemeral: what that node tells SWAT
//	swat/m-NUMBER   ephemeral and sequential: a member; the lowest number leads
//	tenure          written to renew the tenure of one-copy cache shards
//	watermarks/DISK the published count of a data folder's watermark
const (
	defaultRoot   = "/hydra"
	catalogNode   = "catalog"
	tenureNode    = "tenure"
	shardsDir     = "shards"
	nodesDir      = "nodes"
	reportsDir    = "reports"
	swatDir       = "swat"
	watermarksDir = "watermarks"

	retryPause = 100 * time.Millisecond
)

// rootChildren has the catalog last, since with it a cluster exists.
var rootChildren = []string{shardsDir, nodesDir, reportsDir, swatDir, watermarksDir, tenureNode, catalogNode}

// ZooKeeper says how to reach an ensemble.
type ZooKeeper struct {
	// Hosts is HOST:PORT,... and may end with /PATH, the znode under which the cluster lives.
	Hosts          string
	SessionTimeout time.Duration
	// Token is the one between nodes. Unless it is empty, the cluster's znodes are closed to all who lack it.
	Token string
	Log   *zap.Logger
}

func (z ZooKeeper) parse() (servers []string, root string, err error) {
	hosts, under, _ := strings.Cut(z.Hosts, "/")
	root = path.Clean("/" + under)
	if root == "/" {
		root = defaultRoot
	}
	for _, server := range strings.Split(hosts, ",") {
		server = zk.FormatServers([]string{strings.TrimSpace(server)})[0]
		if host, _, err := net.SplitHostPort(server); err != nil || host == "" {
			return nil, "", fmt.Errorf("%q is no list of ZooKeeper servers: write HOST:PORT,HOST:PORT", z.Hosts)
		}
		servers = append(servers, server)
	}
	return servers, root, nil
}

// zkLog takes the library's log, which is the only place where it tells the time-out that ZooKeeper has granted.
type zkLog struct {
	ZooKeeper
	warned atomic.Bool
}

func (l *zkLog) Printf(format string, args ...any) {
	l.Log.Named("zookeeper").Sugar().Debugf(format, args...)
	if format != "authenticated: id=%d, timeout=%d" {
		return
	}
	milliseconds, _ := args[1].(int32)
	granted := time.Duration(milliseconds) * time.Millisecond
	if granted != l.SessionTimeout.Truncate(time.Millisecond) && !l.warned.Swap(true) {
		l.Log.Warn("ZooKeeper grants another --session-timeout: see its minSessionTimeout and maxSessionTimeout",
			zap.Duration("asked", l.SessionTimeout), zap.Duration("granted", granted))
	}
}

// within gives up on a call when ctx ends, as the library's calls have no deadline. It may yet take effect.
func within(ctx context.Context, call func() error) error {
	done := make(chan error, 1)
	go func() { done <- call() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// persevere repeats a call while ZooKeeper cannot be reached.
func (m *mirror) persevere(ctx context.Context, call func() error) error {
	for {
		err := within(ctx, call)
		if ctx.Err() != nil {
			return fmt.Errorf("no answer from ZooKeeper at %s: check that it runs and that the address is right: %w", m.hosts, ctx.Err())
		}
		if !unreachable(err) {
			return err
		}
		sleep(ctx, retryPause)
	}
}

func unreachable(err error) bool {
	_, network := errors.AsType[net.Error](err)
	return network || errors.Is(err, zk.ErrNoServer) || errors.Is(err, zk.ErrConnectionClosed) ||
		errors.Is(err, zk.ErrSessionExpired) || errors.Is(err, zk.ErrSessionMoved)
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// found creates the cluster's znodes, unless they are there.
func (m *mirror) found() error {
	var paths []string
	for p := m.root; p != "/"; p = path.Dir(p) {
		paths = append([]string{p}, paths...)
	}
	for _, name := range rootChildren {
		paths = append(paths, m.path(name))
	}
	for _, p := range paths {
		var data []byte
		if p == m.path(catalogNode) {
			data = wire.JSON(newCatalog())
		}
		acl := m.acl
		if len(p) < len(m.root) {
			acl = openACL // other clusters may live there too
		}
		if _, err := m.conn.Create(p, data, 0, acl); err != nil && !errors.Is(err, zk.ErrNodeExists) {
			return err
		}
	}
	return nil
}

func newCatalog() cluster.Catalog {
	return cluster.Catalog{Format: cluster.Format, ClusterID: strings.ToLower(rand.Text())}
}

// readCatalog reads what the ensemble's leader has, not only our server.
func (m *mirror) readCatalog() (catalog cluster.Catalog, version int32, err error) {
	if _, err := m.conn.Sync("/"); err != nil {
		return catalog, 0, err
	}
	data, stat, err := m.conn.Get(m.path(catalogNode))
	if err != nil {
		return catalog, 0, err
	}
	if err := json.Unmarshal(data, &catalog); err != nil || catalog.Format != cluster.Format {
		return catalog, 0, fmt.Errorf("%s in ZooKeeper is not of format %d: run the version of HydraDB that wrote it", m.path(catalogNode), cluster.Format)
	}
	return catalog, stat.Version, nil
}

// multi runs a transaction, and returns the error of the operation that failed.
func (m *mirror) multi(ops ...any) error {
	results, err := m.conn.Multi(ops...)
	for _, result := range results {
		if result.Error != nil {
			return result.Error
		}
	}
	return err
}
