package driver

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// table is the client's map of the ring, with the connections that go with it. A published one never changes.
type table struct {
	believed *retry.Map
	keyspace *cluster.Keyspace
	routes   []*route // one for each of the map's
	addrs    []string
	copies   map[cluster.ShardID][]*route // for quorum reads: to each running copy, the primary first
	digest   uint64                       // of the last map that went into it
}

// route is one of the map's routes, with what the client has opened along it.
type route struct {
	believed *retry.Route
	shard    *cluster.Shard
	node     *cluster.Node
	pool     *pool // nil in a route to a copy
	learned  time.Time
	replaced chan struct{}

	conn atomic.Pointer[conn]
	lane atomic.Int32

	window   atomic.Pointer[window]
	opening  sync.Mutex  // held while the window is replaced
	used     atomic.Bool // for a one-sided read, since the renewer last looked
	renewing atomic.Bool
	bar      atomic.Int64 // a wire.Bar, or 0
	idle     int          // the renewer's: its rounds since the last use

	// The reporter's, or while reporting is set, those of the task that sends the report:
	report    []byte
	allowance int // keys that the primary would take
	reporting atomic.Bool
}

func newRoute(believed *retry.Route) *route {
	return &route{
		believed: believed,
		shard:    &believed.Shard,
		node:     &believed.Node,
		learned:  time.Now(),
		replaced: make(chan struct{}),
	}
}

// connect gives the route the connection of a dial that has ended, if that leads to its run of the node.
func (r *route) connect(d *dial) (*conn, error) {
	switch {
	case d.err != nil:
		return nil, d.err
	case d.conn.keyspace < r.shard.ID.Keyspace: // which has been dropped
		d.conn.Close()
	case d.conn.node != r.node.Member:
		// A host that lost its power has sent no reset. If instead the route is outdated, this costs one dial.
		if d.ended.Before(r.learned) {
			d.conn.Close()
		}
	case d.conn.keyspace == r.shard.ID.Keyspace:
		r.conn.Store(d.conn)
		return d.conn, nil
	}
	return nil, errNoPrimary
}

func (t *table) find(hash uint64) *route { return t.routes[t.believed.Find(hash)] }

// adopt merges a node's view into the map, and publishes the table for that.
func (c *Client) adopt(view *cluster.View, digest uint64) error {
	old := c.table.Load()
	var known *retry.Map
	if old != nil {
		known = old.believed
	}
	if err := c.checkKeyspace(view); err != nil {
		return err
	}
	merged, err := known.Merge(view, c.settings.Keyspace)
	if err != nil || merged == known {
		return err
	}
	t := &table{believed: merged, keyspace: &merged.Keyspace, addrs: slices.Clone(c.seeds), digest: digest}
	for _, believed := range merged.Routes {
		pool := c.calls.ofShard(believed.Shard.ID.Index, len(merged.Routes))
		t.routes = append(t.routes, old.routeFor(believed, pool))
	}
	for _, node := range view.Nodes {
		if !slices.Contains(t.addrs, node.Addr) {
			t.addrs = append(t.addrs, node.Addr)
		}
	}
	if c.settings.Staleness != 0 {
		t.routeToCopies(old, view)
	}
	c.table.Store(t)
	if old != nil {
		for _, r := range old.routes {
			if t.find(uint64(r.shard.First)<<32) != r {
				r.retire()
			}
		}
	}
	return nil
}

// checkKeyspace keeps a client that is bound to one keyspace from any other of that name.
func (c *Client) checkKeyspace(view *cluster.View) error {
	id := c.settings.KeyspaceID
	name := c.settings.Keyspace
	switch {
	case id == 0 || view == nil || view.Catalog.WithID(id) != nil:
		return nil
	case view.Catalog.Dropped(id):
		return &wire.Refusal{Code: wire.CodeNoKeyspace, Message: fmt.Sprintf("%q has been dropped", name)}
	default:
		return &wire.Refusal{Code: wire.CodeStarting, Message: fmt.Sprintf("a node has yet to hear of %q", name)}
	}
}

// routeFor returns the table's route if that still holds, or else a new one. The table may be nil.
func (t *table) routeFor(believed *retry.Route, pool *pool) *route {
	if t != nil {
		if r := t.find(uint64(believed.Shard.First) << 32); r.believed == believed {
			return r
		}
	}
	r := newRoute(believed)
	r.pool = pool
	return r
}

func (r *route) retire() {
	close(r.replaced)
	go r.closeWindow() // whoever is opening one is about to give up
}

func (r *route) closeWindow() {
	r.opening.Lock()
	defer r.opening.Unlock()
	r.window.Swap(nil).release(nil)
}
