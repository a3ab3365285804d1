package driver

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// placeShift turns a key's hash into its place on the keyspace's ring, which is the high half, and back.
const placeShift = 32

// routeTable is the client's map of the ring, with the connections that go with it. It never changes once the router
// has published it, so callers read it without a lock.
type routeTable struct {
	believed *retry.Map
	keyspace *cluster.Keyspace
	// routes has a route for each of believed.Routes, in the same order.
	routes []*route
	// copies has a route to each running copy of each shard, the primary first. Only quorum reads have it filled.
	copies map[cluster.ShardID][]*route
	// addrs are the addresses at which to ask for the next map.
	addrs []string
	// digest is that of the last view that went into the table. A node does not send the same view again.
	digest uint64
}

// find returns the route to the primary for a key's hash.
func (t *routeTable) find(hash uint64) *route { return t.routes[t.believed.Find(hash)] }

// findPlace returns the route to the primary for a place on the ring.
func (t *routeTable) findPlace(place uint32) *route { return t.find(uint64(place) << placeShift) }

// routeFor returns the table's route if that still holds, or else a new one. The table may be nil.
func (t *routeTable) routeFor(believed *retry.Route, pool *slotPool) *route {
	if t != nil {
		if r := t.findPlace(believed.Shard.First); r.believed == believed {
			return r
		}
	}
	r := newRoute(believed)
	r.pool = pool
	return r
}

// retireRoutesNotIn retires the routes to primaries that the next table has no use for.
func (t *routeTable) retireRoutesNotIn(next *routeTable) {
	for _, r := range t.routes {
		if next.findPlace(r.shard.First) != r {
			r.retire()
		}
	}
}

// routeToCopies fills t.copies, and retires the routes of the old table that it does not keep. That table may be nil.
func (t *routeTable) routeToCopies(old *routeTable, view *cluster.View) {
	var known map[cluster.ShardID][]*route
	if old != nil {
		known = old.copies
	}
	t.copies = map[cluster.ShardID][]*route{}
	for _, shard := range view.Shards {
		t.copies[shard.ID] = routesToCopies(shard, view, known[shard.ID])
	}
	for id, routes := range known {
		for _, r := range routes {
			if !slices.Contains(t.copies[id], r) {
				r.retire()
			}
		}
	}
}

// routesToCopies returns a route to each running copy of a shard, the primary first. It keeps the known routes, with
// their open memory, across elections: how stale a copy is does not depend on who leads.
func routesToCopies(shard cluster.Shard, view *cluster.View, known []*route) []*route {
	var routes []*route
	for _, name := range shard.Copies {
		node := view.Node(name)
		if node == nil {
			continue
		}
		r := routeToCopy(shard, node, known)
		if name == shard.Primary {
			routes = slices.Insert(routes, 0, r)
		} else {
			routes = append(routes, r)
		}
	}
	return routes
}

func routeToCopy(shard cluster.Shard, node *cluster.Node, known []*route) *route {
	for _, r := range known {
		if r.node.Member == node.Member && r.shard.Last == shard.Last {
			return r
		}
	}
	return newRoute(&retry.Route{Shard: shard, Node: *node})
}

// route leads to a shard's primary in one epoch and on one incarnation of a node, and holds all that the client has
// opened along the way. When the primary or the epoch changes, the route is retired and a new one starts with nothing.
//
// A route for quorum reads leads to any one copy of the shard instead, and outlives elections.
type route struct {
	believed *retry.Route
	shard    *cluster.Shard
	node     *cluster.Node
	// pool has the slots for requests to the shard. It is nil in a route for quorum reads.
	pool *slotPool
	// learned is when the client first heard of this route.
	learned time.Time
	// retired is closed when a newer map has replaced the route, which ends every wait on it.
	retired chan struct{}

	// conn is nil until a caller has connected. It may have broken since.
	conn atomic.Pointer[connection]
	// lane is the number of the worker that owns the shard, as far as the client knows. The node corrects a wrong one.
	lane atomic.Int32

	// memory is nil unless the client has the copy's memory open. It is replaced only under opening.
	memory  atomic.Pointer[remoteMemory]
	opening sync.Mutex
	// bar is the [wire.Bar] that came with the last renewal of the lease. It is 0 unless the eviction is recency.
	bar atomic.Int64

	renewal renewalState // the leaseKeeper's
	report  reportState  // the reporter's
}

func newRoute(believed *retry.Route) *route {
	return &route{
		believed: believed,
		shard:    &believed.Shard,
		node:     &believed.Node,
		learned:  time.Now(),
		retired:  make(chan struct{}),
	}
}

// liveConn returns the route's connection, or nil if it has none that works.
func (r *route) liveConn() *connection {
	conn := r.conn.Load()
	if conn == nil || conn.Err() != nil {
		return nil
	}
	return conn
}

// adoptConn gives the route the connection of a dial that has ended, if that leads to the route's keyspace on the
// route's incarnation of the node. It closes a connection that is out of date, so that the next dial makes a new one.
func (r *route) adoptConn(d *dial) (*connection, error) {
	switch {
	case d.err != nil:
		return nil, d.err
	case d.conn.keyspace < r.shard.ID.Keyspace:
		// The connection's keyspace has been dropped, and another has its name.
		d.conn.Close()
	case d.conn.node != r.node.Member:
		// The connection may look alive because its host lost power, and sent no reset. If instead it is the route
		// that is out of date, closing the connection costs one dial.
		if d.ended.Before(r.learned) {
			d.conn.Close()
		}
	case d.conn.keyspace == r.shard.ID.Keyspace:
		r.conn.Store(d.conn)
		return d.conn, nil
	}
	return nil, errNoPrimary
}

// noteLane takes the right lane from a reply which says that the request came on the wrong one.
func (r *route) noteLane(reply *wire.Reply) {
	if reply.Status == wire.WrongLane {
		r.lane.Store(int32(uint16(reply.Result)))
	}
}

func (r *route) expirationBar() wire.Bar { return wire.Bar(r.bar.Load()) }

func (r *route) isRetired() bool { return isClosed(r.retired) }

func (r *route) retire() {
	close(r.retired)
	go r.closeMemory() // it may have to wait for a goroutine that is opening the memory, and is about to give up
}

func (r *route) closeMemory() {
	r.opening.Lock()
	defer r.opening.Unlock()
	memory := r.memory.Swap(nil)
	if memory != nil {
		memory.detachExcept(nil)
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
