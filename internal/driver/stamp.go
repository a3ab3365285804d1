package driver

import (
	"encoding/binary"
	"math"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/verbs"
)

// stampsPerTurnover is how often an item in constant use is stamped, in the time that an unused one stays.
const stampsPerTurnover = 32

// stamping is what a reader needs for a WRITE that it does not wait for.
type stamping struct {
	conn  *conn
	queue *verbs.Queue
	ops   [1]verbs.Op
	bytes [layout.StampSize]byte
}

// stamp tells a shard with the eviction recency that the reader's item is in use, unless its stamp is of this range of
// time. However late the WRITE lands, it finds some item's stamp there.
func (c *Client) stamp(r *route, w *window, rd *reader, hash uint64) {
	c.markPointer(r, hash)
	now := w.clock()
	chunk := rd.At.Class().Size()
	s := &rd.stamping
	span := int64(1)
	if bar := wire.Bar(r.bar.Load()); bar != 0 {
		span = min(max((now-bar.Began())/stampsPerTurnover, span), math.MaxInt32)
	}
	remote := w.data[rd.At.Segment()].remote.Load()
	if remote == nil || (len(rd.Item) == chunk && int64(int32(uint32(now)-rd.Item.Stamp())) < span) {
		return
	}
	if s.conn != w.conn {
		s.conn, s.queue = w.conn, w.conn.NewQueue(nil)
	}
	binary.LittleEndian.PutUint32(s.bytes[:], uint32(now))
	s.ops[0] = verbs.Op{Code: verbs.Write, Remote: remote, Offset: rd.At.Offset() + chunk - layout.StampSize, Data: s.bytes[:]}
	_ = s.queue.Post(s.ops[:]) // a failure ends the connection, which the next request finds
}

func (c *Client) markPointer(r *route, hash uint64) {
	if bar := wire.Bar(r.bar.Load()); bar != 0 {
		c.pointers.Mark(hash, bar.Newest())
	}
}

// dropExpiredPointer spares a READ of an item that has most likely gone with its tier. If another host has kept it in
// use, the index still finds it.
func (c *Client) dropExpiredPointer(r *route, hash uint64) {
	bar := wire.Bar(r.bar.Load())
	if tier, known := c.pointers.Marked(hash); known && bar != 0 && bar.Passed(tier) {
		c.pointers.Remember(hash, 0)
		c.counts.stripes[0].expired.Add(1)
	}
}
