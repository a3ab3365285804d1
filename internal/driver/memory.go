package driver

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/verbs"
)

const (
	// expiryMargin is how near to its expiry, beyond the lease, an item is left to the primary.
	expiryMargin = 10 * time.Millisecond
	// attachPause spares a node that could not pin a segment from being asked at every read.
	attachPause = 5 * time.Second
)

// window is the client's view into a primary's memory: one layout, in one epoch, over one connection.
// Only grants for all three extend its serving lease. One for quorum reads looks into any copy, and has the epoch 0.
type window struct {
	client        *Client
	conn          *conn
	epoch, layout uint32
	seed          uint64
	index, data   []*segment
	timeout       time.Duration // for one read
	reported      bool          // its reads are
	stamped       bool          // its items have stamps

	until   atomic.Int64 // on the lease clock
	horizon atomic.Int64 // on the shard's clock: an item that expires later outlives the lease
	offset  atomic.Int64 // of the shard's clock from the lease clock, in milliseconds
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
		w.offset.Store(g.Clock - time.Duration(sent).Milliseconds())
		w.until.Store(int64(until))
	}
	if g.Buckets != w.buckets.Load() {
		w.buckets.Store(g.Buckets)
	}
}

func (w *window) leased() bool { return int64(clock.Now()) < w.until.Load() }

// clock estimates the shard's, which is never ahead of that.
func (w *window) clock() int64 { return time.Duration(clock.Now()).Milliseconds() + w.offset.Load() }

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
	if remote == nil && w.epoch != 0 { // a quorum read waits for no one node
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
	if key == 0 {
		return &segment{notBefore: clock.Never} // it has been given back
	}
	if w != nil && w.conn == n {
		for _, segments := range [][]*segment{w.index, w.data} {
			if i := slices.IndexFunc(segments, func(s *segment) bool { return s.key == key }); i >= 0 {
				return segments[i]
			}
		}
	}
	return &segment{key: key}
}
