package driver

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/verbs"
)

const (
	// connectTimeout is what a node allows a handshake, and then the rings. All callers wait for one attempt.
	connectTimeout = 20 * time.Second
	// maxUnsent bounds the requests that wait here for room in a ring, beyond the one that crosses it.
	maxUnsent = 4 << 20
)

// conn is the one connection to a node, with a lane for each of its workers.
type conn struct {
	*verbs.Conn
	node     cluster.Member
	keyspace uint32
	lanes    []*lane
	pool     *pool  // for askOnce
	writer   uint32 // its name in locks, or 0 if it takes none
	blind    bool
	polls    atomic.Int32           // questions of quorum reads that are under way
	farewell atomic.Pointer[string] // why the node ended it
}

func (n *conn) cause() error {
	if said := n.farewell.Load(); said != nil {
		return fmt.Errorf("%s ended the connection: %s", n.node.Node, *said)
	}
	return fmt.Errorf("%s: %w", n.node.Node, n.Err())
}

// dial is an attempt to connect, which all callers share.
type dial struct {
	done  chan struct{}
	conn  *conn
	err   error
	began time.Time
	ended time.Time
	first time.Time // when the first of the dials began that have failed in a row, up to this one
}

func (d *dial) over() bool {
	select {
	case <-d.done:
		return true
	default:
		return false
	}
}

func (d *dial) spent() bool {
	switch {
	case !d.over():
		return false
	case d.conn != nil:
		return d.conn.Err() != nil
	default:
		return time.Since(d.ended) > retry.PollPause(d.ended.Sub(d.first))
	}
}

func (c *Client) dial(addr string) *dial {
	c.mu.Lock()
	defer c.mu.Unlock()
	last := c.dials[addr]
	if last != nil && !last.spent() {
		return last
	}
	d := &dial{done: make(chan struct{}), began: time.Now()}
	d.first = d.began
	if last != nil && last.err != nil && d.began.Sub(last.ended) < retry.DoubtAfter {
		d.first = last.first
	}
	if c.ctx.Err() != nil {
		d.err = ErrClosed
		close(d.done)
		return d
	}
	c.dials[addr] = d
	c.tasks.Go(func() {
		d.conn, d.err = c.connect(addr)
		d.ended = time.Now()
		close(d.done)
		if d.conn != nil {
			d.conn.closeWith(c.ctx)
		}
	})
	return d
}

func (c *Client) connect(addr string) (*conn, error) {
	ctx, cancel := context.WithTimeout(c.ctx, min(c.settings.Timeout, connectTimeout))
	defer cancel()
	t := c.table.Load()
	n := &conn{keyspace: t.keyspace.ID}
	keyspace := &cluster.Keyspace{ID: t.keyspace.ID, Name: t.keyspace.Name}
	hello := wire.Hello{Purpose: wire.ForData, ClusterID: t.believed.ClusterID, Keyspace: keyspace}
	var welcomed *wire.Welcome
	link, channels, err := c.settings.Connect(ctx, c.domain, addr, c.provider, hello, func(welcome *wire.Welcome) (specs []transport.Spec) {
		welcomed = welcome
		n.lanes = nil
		lanes := max(welcome.Lanes, 1)
		for range lanes {
			l := &lane{conn: n, calls: &c.calls}
			n.lanes = append(n.lanes, l)
			specs = append(specs, transport.Spec{Size: wire.RingSize(lanes), MaxMessage: wire.MaxReply, Wake: l.wake})
		}
		return specs
	})
	if err != nil {
		return nil, err
	}
	n.Conn, n.node, n.blind = link, welcomed.Node, welcomed.Blind
	n.pool = c.calls.ofNode(n.node.Node)
	if c.settings.DirectSet&verbs.Provider(welcomed.WriteOver)&link.Provider() != 0 {
		n.writer = welcomed.Writer
	}
	for i, l := range n.lanes {
		l.receiving.Lock()
		l.channel = channels[i]
		l.receiving.Unlock()
	}
	return n, nil
}

// closeWith frees the connection when it breaks or ctx ends.
func (n *conn) closeWith(ctx context.Context) {
	select {
	case <-n.Done():
	case <-ctx.Done():
	}
	n.Close()
	for _, l := range n.lanes {
		l.wake() // the last replies
		l.channel.Close()
	}
}
