package swat

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/go-zookeeper/zk"
	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// mirror is a connection to ZooKeeper that keeps a copy of the cluster's znodes, by watches.
type mirror struct {
	conn      *zk.Conn
	hosts     string
	root      string
	dirs      []string
	acl       []zk.ACL
	clusterID string
	log       *zap.Logger

	connections atomic.Uint64 // how often it has connected: each time, it may be to other data
	forgot      atomic.Bool   // see watchedConn.Write

	mu      sync.Mutex
	dirty   map[string]bool
	changed chan struct{}

	// Whoever calls refresh owns these:
	session int64
	znodes  map[string]znode
}

type znode struct {
	value   any // decoded
	owner   int64
	version int32
}

// connect opens a mirror of the catalog and some folders. If clusterID is empty it joins whatever cluster
// is there, and with found it creates one where there is none.
func connect(ctx context.Context, z ZooKeeper, clusterID string, found bool, dirs ...string) (*mirror, error) {
	servers, root, err := z.parse()
	if err != nil {
		return nil, err
	}
	m := &mirror{hosts: z.Hosts, root: root, dirs: dirs, acl: z.acl(), log: z.Log, dirty: map[string]bool{}, changed: make(chan struct{}, 1)}
	m.conn, err = dialEnsemble(servers, z, m.observe, &m.forgot)
	if err != nil {
		return nil, err
	}
	ids := make(chan string, 1)
	err = m.persevere(ctx, func() error {
		if err := m.authenticate(z); err != nil {
			return err
		}
		catalog, _, err := m.readCatalog()
		if errors.Is(err, zk.ErrNoNode) && found && clusterID == "" {
			err = m.found()
			if err == nil {
				catalog, _, err = m.readCatalog()
			}
		}
		if errors.Is(err, zk.ErrNoNode) || (err == nil && clusterID != "" && catalog.ClusterID != clusterID) {
			return m.strangerError(clusterID)
		}
		if err == nil && found && z.Token != "" {
			err = m.protect(m.root)
		}
		if err == nil {
			ids <- catalog.ClusterID
		}
		return m.explainRefusal(err)
	})
	if err != nil {
		go m.conn.Close()
		return nil, err
	}
	m.clusterID = <-ids
	return m, nil
}

// ErrWrongCluster means that ZooKeeper does not hold the cluster that was expected.
var ErrWrongCluster = errors.New("wrong cluster")

func (m *mirror) strangerError(clusterID string) error {
	return fmt.Errorf("%w: ZooKeeper at %s does not hold the cluster %s under %s: name the right ensemble or, "+
		"if it has lost its data, see `hydractl cluster rebuild --help`; the data here is untouched", ErrWrongCluster, m.hosts, clusterID, m.root)
}

func (m *mirror) path(names ...string) string { return m.root + "/" + strings.Join(names, "/") }

// observe runs on the library's goroutine, and sees every event, which its channel would not.
func (m *mirror) observe(event zk.Event) {
	if event.Type == zk.EventSession && event.State == zk.StateHasSession {
		m.connections.Add(1)
	}
	if event.Path != "" {
		m.touch(event.Path)
	}
	cpu.Wake(m.changed)
}

func (m *mirror) touch(p string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.dirty[p] = true
}

// refresh reads what has changed. It returns nil, and no error, if that is nothing.
func (m *mirror) refresh() (*cluster.View, error) {
	if m.forgot.Swap(false) {
		m.znodes = nil
		if _, err := m.conn.Sync("/"); err != nil {
			m.forgot.Store(true)
			return nil, err
		}
	}
	session := m.conn.SessionID()
	if session != m.session || m.znodes == nil { // watches end with their session
		m.session = session
		m.znodes = map[string]znode{}
		m.touch(m.path(catalogNode))
		for _, dir := range m.dirs {
			m.touch(m.path(dir))
		}
	}
	m.mu.Lock()
	dirty := slices.Sorted(maps.Keys(m.dirty))
	clear(m.dirty)
	m.mu.Unlock()
	if len(dirty) == 0 {
		return nil, nil
	}
	for i, p := range dirty {
		if err := m.read(p); err != nil {
			for _, left := range dirty[i:] {
				m.touch(left)
			}
			return nil, err
		}
	}
	view := m.view()
	if view.Catalog.ClusterID != m.clusterID {
		m.touch(m.path(catalogNode))
		return nil, m.strangerError(m.clusterID)
	}
	return view, nil
}

func (m *mirror) read(p string) error {
	if path.Dir(p) == m.root && slices.Contains(m.dirs, path.Base(p)) {
		return m.readDir(p)
	}
	data, stat, _, err := m.conn.GetW(p)
	if errors.Is(err, zk.ErrNoNode) {
		delete(m.znodes, p)
		return nil
	}
	if err != nil {
		return err
	}
	value, err := decode(path.Base(path.Dir(p)), p == m.path(catalogNode), data, stat.Version)
	if err != nil {
		m.log.Error("ignoring a malformed znode", zap.String("path", p), zap.Error(err))
	}
	m.znodes[p] = znode{value: value, owner: stat.EphemeralOwner, version: stat.Version}
	return nil
}

// readDir reads the new children. The others have watches of their own.
func (m *mirror) readDir(dir string) error {
	children, _, _, err := m.conn.ChildrenW(dir)
	if errors.Is(err, zk.ErrNoNode) {
		return m.strangerError(m.clusterID)
	}
	for _, child := range children {
		if _, known := m.znodes[dir+"/"+child]; !known && err == nil {
			err = m.read(dir + "/" + child)
		}
	}
	return err
}

func decode(dir string, catalog bool, data []byte, version int32) (any, error) {
	switch {
	case catalog:
		return decodeAs[cluster.Catalog](data)
	case dir == nodesDir:
		return decodeAs[cluster.Node](data)
	case dir == reportsDir:
		return decodeAs[cluster.Reports](data)
	case dir == swatDir:
		return decodeAs[cluster.Swat](data)
	}
	var shard cluster.Shard
	if err := json.Unmarshal(data, &shard); err != nil || len(shard.Copies) == 0 || len(shard.InSync) == 0 {
		return nil, errors.Join(errors.New("no shard configuration"), err)
	}
	shard.Version = version
	return shard, nil
}

func decodeAs[T any](data []byte) (any, error) {
	var value T
	if err := json.Unmarshal(data, &value); err != nil {
		return nil, err
	}
	return value, nil
}

func (m *mirror) view() *cluster.View {
	view := &cluster.View{Reports: map[string]cluster.Reports{}}
	for _, p := range slices.Sorted(maps.Keys(m.znodes)) {
		switch value := m.znodes[p].value.(type) {
		case cluster.Catalog:
			view.Catalog = value
		case cluster.Node:
			view.Nodes = append(view.Nodes, value)
		case cluster.Shard:
			view.Shards = append(view.Shards, value)
		case cluster.Swat:
			view.Swat = append(view.Swat, value)
		case cluster.Reports:
			view.Reports[path.Base(p)] = value
		}
	}
	slices.SortFunc(view.Shards, func(a, b cluster.Shard) int { return a.ID.Compare(b.ID) })
	return view
}

// complain logs an error, unless it is the same as the last.
func (m *mirror) complain(last *string, err error) {
	switch {
	case err == nil && *last != "":
		m.log.Info("ZooKeeper works again")
		*last = ""
	case err != nil && err.Error() != *last:
		*last = err.Error()
		m.log.Warn("trouble with ZooKeeper; trying again", zap.String("hosts", m.hosts), zap.Error(err))
	}
}

// look reads the whole view afresh, with the watermarks.
func (m *mirror) look() (*cluster.View, error) {
	m.znodes = nil
	view, err := m.refresh()
	if err == nil {
		view.Watermarks, err = m.readWatermarks()
	}
	return view, err
}

// Look returns the cluster as ZooKeeper has it now.
func Look(ctx context.Context, z ZooKeeper) (*cluster.View, error) {
	m, err := connect(ctx, z, "", false, nodesDir, shardsDir, swatDir)
	if err != nil {
		return nil, err
	}
	defer m.conn.Close()
	views := make(chan *cluster.View, 1)
	if err := within(ctx, func() error {
		view, err := m.look()
		views <- view
		return err
	}); err != nil {
		return nil, err
	}
	return <-views, nil
}
