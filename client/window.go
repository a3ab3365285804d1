package client

import (
	"context"
	"encoding/json"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/wire"
	"github.com/hydradb/hydradb/verbs"
)

const (
	// expiryMargin is how near to its expiry, beyond the lease, an item is left to the primary.
	expiryMargin = 10 * time.Millisecond
	// The renewer looks three times per lease, and keeps a shard's lease for this many looks after a read.
	idleRounds = 24
	// attachPause spares a node that could not pin a segment from being asked at every read.
	attachPause = 5 * time.Second
)

// window is the client's view into a primary's memory: one layout, in one epoch, over one connection.
// Only grants for all three extend its serving lease.
type window struct {
	client        *Client
	conn          *conn
	epoch, layout uint32
	seed          uint64
	index, data   []*segment
	timeout       time.Duration // for one read

	until   atomic.Int64 // on the lease clock
	horizon atomic.Int64 // on the shard's clock: an item that expires later outlives the lease
	buckets atomic.Uint32
}

func (w *window) matches(n *conn, g *wire.Grant) bool {
	return w != nil && w.conn == n && w.epoch == g.Epoch && w.layout == g.Layout
}

// extend counts a grant from when its request was sent, on a clock that may run slow.
func (w *window) extend(n *conn, sent clock.Instant, g *wire.Grant) {
	if !w.matches(n, g) {
		return
	}
	if until := sent.Add(clock.Shrink(g.Lease)); until > clock.Instant(w.until.Load()).Add(time.Millisecond) {
		w.horizon.Store(g.Clock + (g.Lease + expiryMargin).Milliseconds())
		w.until.Store(int64(until))
	}
	if g.Buckets > w.buckets.Load() {
		w.buckets.Store(g.Buckets)
	}
}

func (w *window) leased() bool { return int64(clock.Now()) < w.until.Load() }

// ReadIndex implements lookup.Memory.
func (w *window) ReadIndex(dst []byte, segment, offset int) bool {
	return w.read(w.index, dst, segment, offset)
}

// ReadData implements lookup.Memory.
func (w *window) ReadData(dst []byte, segment, offset int) bool {
	return w.read(w.data, dst, segment, offset)
}

func (w *window) read(segments []*segment, dst []byte, number, offset int) bool {
	if number >= len(segments) {
		return false
	}
	remote := segments[number].remote.Load()
	if remote == nil {
		remote = segments[number].attach(w)
	}
	return remote != nil && remote.Read(dst, offset, w.timeout) == nil
}

// segment is attached when it is first read.
type segment struct {
	key    verbs.Key
	remote atomic.Pointer[verbs.Remote]

	mu        sync.Mutex
	notBefore clock.Instant
}

// attach lets other readers go by message meanwhile.
func (s *segment) attach(w *window) *verbs.Remote {
	if !s.mu.TryLock() {
		return nil
	}
	defer s.mu.Unlock()
	if remote := s.remote.Load(); remote != nil || clock.Now() < s.notBefore || !w.leased() {
		return remote
	}
	ctx, cancel := context.WithTimeout(w.client.ctx, w.timeout)
	defer cancel()
	remote, err := w.conn.Attach(ctx, s.key)
	if err != nil && ctx.Err() == nil && w.conn.Err() == nil {
		s.notBefore = clock.Now().Add(attachPause)
		w.client.counts.attachErr.Store(&err)
	}
	s.remote.Store(remote)
	return remote
}

// release detaches the segments that the next window, if any, has no use for.
func (w *window) release(next *window) {
	if w == nil {
		return
	}
	for _, s := range slices.Concat(w.index, w.data) {
		if next.segment(w.conn, s.key) != s {
			s.mu.Lock()
			s.notBefore = clock.Never
			if remote := s.remote.Swap(nil); remote != nil {
				remote.Detach()
			}
			s.mu.Unlock()
		}
	}
}

// segment returns the window's segment with that key on that connection, or a new one.
func (w *window) segment(n *conn, key verbs.Key) *segment {
	if w != nil && w.conn == n {
		for _, segments := range [][]*segment{w.index, w.data} {
			if i := slices.IndexFunc(segments, func(s *segment) bool { return s.key == key }); i >= 0 {
				return segments[i]
			}
		}
	}
	return &segment{key: key}
}

func (c *Client) readsOneSidedly(n *conn) bool {
	return n != nil && n.Provider() != verbs.TCP && (c.twoReads || c.pointers > 0)
}

// keepWindow opens a window on the route, unless the one that it has matches a grant just received.
func (c *Client) keepWindow(ctx context.Context, r *route, g *wire.Grant) {
	n := r.conn.Load()
	if g.Lease == 0 || !c.readsOneSidedly(n) || r.window.Load().matches(n, g) || !r.opening.TryLock() {
		return
	}
	defer r.opening.Unlock()
	reply, sent, ok := c.askOnce(ctx, r, n, wire.OpLayout)
	var l wire.Layout
	if !ok || json.Unmarshal(reply.Value, &l) != nil {
		return
	}
	old := r.window.Load()
	w := &window{client: c, conn: n, epoch: reply.Epoch, layout: reply.Layout, seed: l.Seed, timeout: c.table.Load().keyspace.Lease}
	for _, key := range l.Index {
		w.index = append(w.index, old.segment(n, key))
	}
	for _, key := range l.Data {
		w.data = append(w.data, old.segment(n, key))
	}
	w.extend(n, sent, &reply.Grant)
	r.window.Store(w)
	old.release(w)
}

// askOnce puts a question to the route's primary over that connection, briefly and without a retry.
func (c *Client) askOnce(ctx context.Context, r *route, n *conn, op wire.Op) (reply wire.Reply, sent clock.Instant, ok bool) {
	select {
	case <-r.replaced:
		return reply, 0, false
	default:
	}
	k := c.calls.tryTake(false)
	if k == nil {
		return reply, 0, false
	}
	defer c.calls.give(k)
	k.req, k.route, k.sent = wire.Request{Op: op, Shard: r.shard.ID.Index}, r, clock.Now()
	k.deadline, k.doubtAt = k.sent.Add(c.table.Load().keyspace.Lease), k.sent.Add(doubtAfter)
	if !k.stage(n) || !c.await(ctx, k) {
		return reply, 0, false
	}
	return k.reply, k.sent, k.reply.Status == wire.OK
}

// renewLeases keeps the serving leases of the shards that are being read, and sleeps when there are none.
func (c *Client) renewLeases() {
	timer := time.NewTimer(time.Hour)
	for wanted := c.leaseWanted; ; {
		select {
		case <-c.ctx.Done():
			return
		case <-wanted:
		case <-timer.C:
		}
		t := c.table.Load()
		wanted = c.leaseWanted
		for _, r := range t.routes {
			if r.idle++; r.used.Swap(false) {
				r.idle = 0
			}
			if w := r.window.Load(); w != nil && r.idle < idleRounds {
				c.renew(r, w)
				wanted = nil
				timer.Reset(t.keyspace.Lease / 3)
			}
		}
	}
}

func (c *Client) renew(r *route, w *window) {
	if w.conn.Err() != nil || !r.renewing.CompareAndSwap(false, true) {
		return
	}
	c.tasks.Go(func() {
		defer r.renewing.Store(false)
		if reply, sent, ok := c.askOnce(c.ctx, r, w.conn, wire.OpLease); ok {
			w.extend(w.conn, sent, &reply.Grant)
			c.keepWindow(c.ctx, r, &reply.Grant)
		}
	})
}
