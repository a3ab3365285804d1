package swat

import (
	"errors"
	"slices"
	"sync"

	"github.com/go-zookeeper/zk"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// pastGuard keeps a node from acting on a ZooKeeper that has been put back to an earlier state.
//
// Such a ZooKeeper names in-sync sets that have since lost members, and nodes as the holders of copies that have since
// moved. A node that followed it would delete the only copy of some data, or help a stale copy to be elected. So a
// node neither registers there, nor reports, nor passes on a view. The guard checks before the node joins, after each
// new connection, and with each view.
type pastGuard struct {
	mirror    *mirror
	knowledge knowledge

	// The goroutine that refreshes the mirror owns these:

	checkedConnections uint64        // the mirror's count of connections when the watermark was last checked
	view               *cluster.View // the latest view that has passed, until the node takes it
}

// refresh reads what has changed, and keeps the view for takeView unless ZooKeeper is behind the node.
func (g *pastGuard) refresh() error {
	err := g.readAndCheck()
	if errors.Is(err, cluster.ErrZooKeeperBehind) {
		g.warnSwat()
	}
	return err
}

// takeView returns the view that the node has yet to see, or nil.
func (g *pastGuard) takeView() *cluster.View {
	view := g.view
	g.view = nil
	return view
}

func (g *pastGuard) readAndCheck() error {
	m := g.mirror
	known, behind := g.knowledge.get()
	connections := m.connections.Load()
	if behind != nil || connections != g.checkedConnections {
		if err := g.knowledge.checkWatermark(&m.connection); err != nil {
			return err
		}
	}
	if behind != nil {
		m.forget() // watches do not tell of data that has been exchanged
	}

	view, err := m.refresh()
	if err != nil {
		return err
	}
	if m.connections.Load() != connections {
		m.forget()
		return zk.ErrConnectionClosed // part of the view may be from a server that has not been checked
	}
	g.checkedConnections = connections
	if view == nil {
		return nil
	}

	err = known.CheckNotAhead(view)
	g.knowledge.setBehind(err)
	if err != nil {
		return err
	}
	g.knowledge.learn(view)
	g.view = view
	return nil
}

// errAlreadyListed ends an edit of the catalog that has nothing to add.
var errAlreadyListed = errors.New("the disk is listed already")

// warnSwat lists the node's disk in the catalog as ahead of ZooKeeper. Otherwise a node that knows no better could be
// elected in this node's absence.
func (g *pastGuard) warnSwat() {
	known, _ := g.knowledge.get()
	disk := cluster.Member{Node: known.Node, Disk: known.Disk}
	listDisk := func(catalog *cluster.Catalog) error {
		if slices.Contains(catalog.Ahead, disk) {
			return errAlreadyListed
		}
		catalog.Ahead = append(catalog.Ahead, disk)
		return nil
	}
	// If this fails, the next check tries again.
	_ = retryOnConflict(func() error { return g.mirror.updateCatalog(listDisk) })
}

// publish raises the published count of the node's watermark, unless ZooKeeper is behind the node. Any goroutine may
// call it.
func (g *pastGuard) publish(watermark cluster.Watermark) error {
	m := g.mirror
	known, behind := g.knowledge.get()
	if behind != nil {
		return behind
	}
	if err := m.sync(); err != nil {
		return err
	}
	published, err := g.knowledge.compareWatermark(&m.connection)
	if err != nil {
		m.wake() // the registration checks for itself, and warns SWAT
		return err
	}
	if err := m.raiseWatermark(known.Disk, published, watermark.Count); err != nil {
		return err
	}
	g.knowledge.update(func(known *cluster.Manifest) {
		known.Watermark.Configured = max(known.Watermark.Configured, watermark.Configured)
	})
	return nil
}

// knowledge is the latest that a node has known of its cluster, and whether ZooKeeper is behind that. It is safe for
// concurrent use.
type knowledge struct {
	mu       sync.Mutex
	known    cluster.Manifest
	behind   error       // a cluster.ErrZooKeeperBehind, or nil
	onBehind func(error) // is called, under mu, when behind becomes nil or ceases to be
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

// learn takes a view that has passed the check, and so is at least as late as all that was known.
func (k *knowledge) learn(view *cluster.View) {
	k.update(func(known *cluster.Manifest) {
		known.Catalog = view.Catalog
		known.Shards = view.Shards
		known.Positions = nil
	})
}

func (k *knowledge) notify(onBehind func(error)) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.onBehind = onBehind
}

// setBehind takes the verdict of a check of the manifest: a cluster.ErrZooKeeperBehind, or nil.
func (k *knowledge) setBehind(verdict error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	changed := (verdict == nil) != (k.behind == nil)
	k.behind = verdict
	if changed && k.onBehind != nil {
		k.onBehind(verdict)
	}
}

// checkWatermark is compareWatermark after a sync. So what is read through the connection from then on is old only if
// the whole ensemble's data is.
func (k *knowledge) checkWatermark(c *connection) error {
	if err := c.sync(); err != nil {
		return err
	}
	_, err := k.compareWatermark(c)
	return err
}

// compareWatermark reads the published count of the node's watermark, and fails if that shows ZooKeeper to be behind.
func (k *knowledge) compareWatermark(c *connection) (publishedCount, error) {
	known, _ := k.get()
	published, err := c.readWatermark(known.Disk)
	if err != nil || !published.exists {
		return published, err
	}
	err = known.CheckPublished(published.count)
	if err != nil {
		k.setBehind(err)
	}
	return published, err
}
