package driver

import (
	"context"
	"encoding/json"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/verbs"
)

// The renewer looks three times per lease. After a read it keeps a shard's lease, and its window, for so
// many looks. The window has to go: on shm its mappings hold memory that the node may have given back.
const (
	leaseRounds  = 24
	windowRounds = 120
	// A client that has read in so many looks is worth huge pages.
	busyRounds = 6
)

// use tells the renewer of a read.
func (c *Client) use(r *route) {
	if !r.used.Load() {
		r.used.Store(true)
		cpu.Wake(c.leaseWanted)
	}
}

func (c *Client) readsOneSidedly(n *conn) bool {
	return n != nil && n.Provider() != verbs.TCP && !n.blind && (c.settings.TwoReads || c.settings.PointerEntries > 0)
}

// keepWindow opens a window on the route, unless the one that it has matches a grant just received.
func (c *Client) keepWindow(ctx context.Context, r *route, g *wire.Grant) {
	n := r.conn.Load()
	if g.Lease > 0 && g.Epoch != r.shard.Epoch {
		cpu.Wake(c.mapWanted) // in another epoch the shard may hold less of the ring
		return
	}
	if g.Lease == 0 || n == nil || (!c.readsOneSidedly(n) && n.writer == 0) || r.window.Load().matches(n, g) || !r.opening.TryLock() {
		return
	}
	defer r.opening.Unlock()
	if reply, sent, ok := c.askOnce(ctx, r, n, wire.Request{Op: wire.OpLayout}); ok && reply.Epoch == r.shard.Epoch {
		c.openWindow(r, n, &reply, sent)
	}
}

// openWindow takes the reply to OpLayout. It needs r.opening.
func (c *Client) openWindow(r *route, n *conn, reply *wire.Reply, sent clock.Instant) {
	var l wire.Layout
	if json.Unmarshal(reply.Value, &l) != nil {
		return
	}
	old := r.window.Load()
	keyspace := c.table.Load().keyspace
	w := &window{client: c, conn: n, epoch: reply.Epoch, layout: reply.Layout, seed: l.Seed, timeout: keyspace.Lease}
	w.stamped = keyspace.Eviction == cluster.Recency
	w.reported = c.settings.Reports && keyspace.Mode == cluster.Cache && !w.stamped
	for _, key := range l.Index {
		w.index = append(w.index, old.segment(n, key))
	}
	for _, key := range l.Data {
		w.data = append(w.data, old.segment(n, key))
	}
	w.extend(n, sent, &reply.Grant)
	r.window.Store(w)
	old.release(w)
	if old == nil {
		c.use(r)
	}
}

// askOnce puts a question to the route's node over that connection, briefly and without a retry. Without an
// answer, the reply has no ID.
func (c *Client) askOnce(ctx context.Context, r *route, n *conn, req wire.Request) (reply wire.Reply, sent clock.Instant, ok bool) {
	select {
	case <-r.replaced:
		return reply, 0, false
	default:
	}
	k := n.pool.tryTake()
	if k == nil {
		return reply, 0, false
	}
	defer k.free()
	req.Shard = uint16(r.shard.ID.Index)
	k.route = r
	k.sent = clock.Now()
	k.Begin(&req, k.sent, k.sent.Add(c.table.Load().keyspace.Lease))
	if !k.stage(n) || !c.await(ctx, k) {
		return reply, 0, false
	}
	if k.reply.Status == wire.WrongLane {
		r.lane.Store(int32(uint16(k.reply.Result)))
	}
	return k.reply, k.sent, k.reply.Status == wire.OK
}

// renewLeases keeps the serving leases of the shards that are being read, and sleeps when there are none.
func (c *Client) renewLeases() {
	timer := time.NewTimer(time.Hour)
	for wanted, busy := c.leaseWanted, 0; ; {
		select {
		case <-c.ctx.Done():
			return
		case <-wanted:
		case <-timer.C:
		}
		t := c.table.Load()
		wanted = c.leaseWanted
		used := false
		for _, r := range t.routes {
			r.idle++
			if r.used.Swap(false) {
				r.idle = 0
				used = true
			}
			w := r.window.Load()
			switch {
			case w == nil:
				continue
			case r.idle < leaseRounds:
				c.renew(r, w)
			case r.idle >= windowRounds:
				c.inBackground(r, r.closeWindow)
			}
			wanted = nil
			timer.Reset(t.keyspace.Lease / 3)
		}
		if used {
			busy++
			if busy == busyRounds {
				c.tasks.Go(c.pointers.Collapse)
			}
		}
	}
}

func (c *Client) renew(r *route, w *window) {
	if w.conn.Err() != nil {
		return
	}
	c.inBackground(r, func() {
		if reply, sent, ok := c.askOnce(c.ctx, r, w.conn, wire.Request{Op: wire.OpLease, A: c.counts.untold()}); ok {
			w.extend(w.conn, sent, &reply.Grant)
			r.bar.Store(reply.Result)
			c.keepWindow(c.ctx, r, &reply.Grant)
		}
	})
}

// inBackground runs what may wait for the route's node, unless the last such task is still at it. So no node keeps the
// leases of the others from being renewed.
func (c *Client) inBackground(r *route, task func()) {
	if r.renewing.CompareAndSwap(false, true) {
		c.tasks.Go(func() {
			defer r.renewing.Store(false)
			task()
		})
	}
}
