package driver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/wire"
)

const (
	mapPause       = 10 * time.Millisecond // between refreshes
	refreshTimeout = 2 * time.Second
	hedgeAfter     = 50 * time.Millisecond // a frozen node takes the call and never answers
)

// table is the client's map of the ring. A published one never changes.
type table struct {
	clusterID string
	keyspace  cluster.Keyspace
	routes    []*route // in the order of the ring, which they cover
	addrs     []string
	copies    map[cluster.ShardID][]*route // for quorum reads: to each running copy, the primary first
	digest    uint64                       // of the last map that went into it
}

// route leads to a shard's primary, for as long as that stays the same run of a node in the same epoch.
type route struct {
	shard    cluster.Shard
	node     cluster.Node // zero if the shard has no primary, or its address is unknown
	learned  time.Time
	replaced chan struct{}

	conn atomic.Pointer[conn]
	lane atomic.Int32
	seen atomic.Uint64 // a position that the shard's log has reached

	window   atomic.Pointer[window]
	opening  sync.Mutex  // held while the window is replaced
	used     atomic.Bool // for a one-sided read, since the renewer last looked
	renewing atomic.Bool
	bar      atomic.Int64 // a wire.Bar, or 0
	idle     int          // the renewer's: its rounds since the last use

	// The reporter's:
	report    []byte
	allowance int // keys that the primary would take
}

func newRoute(shard cluster.Shard, node cluster.Node) *route {
	return &route{shard: shard, node: node, learned: time.Now(), replaced: make(chan struct{})}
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

func (t *table) find(hash uint64) *route {
	return t.routes[sort.Search(len(t.routes)-1, func(i int) bool { return t.routes[i].shard.Last >= uint32(hash>>32) })]
}

var errIncomplete = errors.New("the keyspace's shards have not all been created yet: is a SWAT member running?")

// adopt publishes a table with the newer of each shard's configurations. Nodes may lag, each by its own amount.
func (c *Client) adopt(view *cluster.View, digest uint64) error {
	if view == nil || len(view.Catalog.Keyspaces) != 1 {
		return errors.New("a node sent a malformed map")
	}
	old, t := c.table.Load(), &table{clusterID: view.Catalog.ClusterID, keyspace: view.Catalog.Keyspaces[0], digest: digest}
	if id := c.settings.KeyspaceID; id != 0 && id != t.keyspace.ID {
		return &wire.Refusal{Code: wire.CodeNoKeyspace, Message: fmt.Sprintf("%q has been dropped", t.keyspace.Name)}
	}
	if old != nil && old.keyspace.ID > t.keyspace.ID {
		return nil
	}
	slices.SortFunc(view.Shards, func(a, b cluster.Shard) int { return int(int64(a.First) - int64(b.First)) })
	next := uint64(0)
	for _, shard := range view.Shards {
		if uint64(shard.First) != next {
			return errIncomplete
		}
		r := routeFor(old, view, shard)
		if r.shard.Last != shard.Last {
			return errIncomplete // the node has yet to hear of a split
		}
		next, t.routes = uint64(shard.Last)+1, append(t.routes, r)
	}
	if next != 1<<32 {
		return errIncomplete
	}
	t.addrs = slices.Clone(c.seeds)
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

func routeFor(old *table, view *cluster.View, shard cluster.Shard) *route {
	r := newRoute(shard, cluster.Node{})
	if leader := shard.Leader(); view.Running(leader) {
		r.node = *view.Node(leader.Node)
	}
	if old == nil {
		return r
	}
	known := old.find(uint64(shard.First) << 32)
	if known.shard.ID != shard.ID {
		return r
	}
	samePrimary := known.shard.Epoch == shard.Epoch && known.shard.Primary == shard.Primary
	if known.shard.Newer(&shard) || (samePrimary && (known.node.Addr != "" || r.node.Addr == "")) {
		return known
	}
	r.seen.Store(known.seen.Load())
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

// fetchMap asks the nodes in turn, without waiting long for any, and adopts the first good answer.
func (c *Client) fetchMap(ctx context.Context, addrs []string, first int) (from string, err error) {
	ctx, cancel := context.WithTimeout(ctx, c.settings.Timeout)
	defer cancel()
	hello := wire.Hello{Purpose: wire.ForMap, Keyspace: &cluster.Keyspace{ID: c.settings.KeyspaceID, Name: c.settings.Keyspace}}
	if t := c.table.Load(); t != nil {
		hello.ClusterID, hello.Keyspace.ID, hello.KnownMap = t.clusterID, t.keyspace.ID, t.digest
	}
	type answer struct {
		addr    string
		welcome *wire.Welcome
		err     error
	}
	answers := make(chan answer, len(addrs))
	for asked, answered := 0, 0; answered < len(addrs); {
		var hedge <-chan time.Time
		if asked < len(addrs) {
			go func(addr string) {
				welcome, err := c.settings.Ask(ctx, addr, hello)
				answers <- answer{addr, welcome, err}
			}(addrs[(first+asked)%len(addrs)])
			asked, hedge = asked+1, time.After(hedgeAfter)
		}
		select {
		case <-hedge:
		case a := <-answers:
			if answered++; a.err == nil && (a.welcome.Map != hello.KnownMap || hello.KnownMap == 0) {
				a.err = c.adopt(a.welcome.View, a.welcome.Map)
			}
			switch {
			case a.err == nil:
				return a.addr, nil
			case wire.Refused(a.err, wire.CodeNoKeyspace):
				return "", fmt.Errorf("%w: %w", ErrNoKeyspace, a.err)
			case err == nil || transient(a.err) || wire.Refused(a.err, wire.CodeDenied):
				err = a.err
			}
		}
	}
	return "", err
}

func transient(err error) bool {
	return errors.Is(err, errIncomplete) || wire.Refused(err, wire.CodeStarting)
}

// join gets the first map, and a connection that shows the transport to work.
func (c *Client) join(ctx context.Context) error {
	for {
		from, err := c.fetchMap(ctx, c.seeds, 0)
		switch {
		case err == nil:
			return c.tryTransport(ctx, from)
		case errors.Is(err, ErrNoKeyspace):
			return err
		case wire.Refused(err, wire.CodeDenied):
			return fmt.Errorf("%w: %w", ErrDenied, err)
		case !transient(err):
			return fmt.Errorf("%w: no HydraDB node answers at %v: check the address, and that the cluster is up: %w", ErrUnavailable, c.seeds, err)
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("%w: %w: %w", ErrUnavailable, err, ctx.Err())
		case <-time.After(hedgeAfter):
		}
	}
}

func (c *Client) tryTransport(ctx context.Context, addr string) error {
	if c.settings.Transport == "auto" {
		return nil
	}
	d := c.dial(addr)
	select {
	case <-d.done:
		return d.err
	case <-ctx.Done():
		return fmt.Errorf("%w: connect to %s: %w", ErrUnavailable, addr, ctx.Err())
	}
}

// refreshMaps fetches the map whenever a call has reason to doubt it.
func (c *Client) refreshMaps() {
	for turn := 0; ; turn++ {
		select {
		case <-c.ctx.Done():
			return
		case <-c.mapWanted:
		}
		// A node that has vanished in mid-answer must not keep the others from being asked again.
		t := c.table.Load()
		ctx, cancel := context.WithTimeout(c.ctx, max(refreshTimeout, 8*t.keyspace.Lease))
		_, err := c.fetchMap(ctx, t.addrs, turn)
		cancel()
		c.mapErr.Store(&err)
		select {
		case <-c.ctx.Done():
		case <-time.After(mapPause):
		}
	}
}
