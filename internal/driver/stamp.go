package driver

import (
	"encoding/binary"
	"math"

	"github.com/hydradb/hydradb/internal/driver/pointers"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/verbs"
)

// stampsPerTurnover is how often an item in constant use is stamped, in the time for which an unused one is kept.
const stampsPerTurnover = 32

// stamper is the client's side of the eviction policy "recency", which needs no access reports.
//
// Whoever uses an item one-sidedly writes the time, its stamp, into the last bytes of its chunk. The shard keeps its
// items in tiers by that time, and evicts the oldest tier as a whole. With each lease it tells its expiration bar,
// which says what tiers are left. The stamper marks each pointer with the tier of its last use, and so knows which
// pointers are no longer worth following.
type stamper struct {
	pointers *pointers.Table
	counts   *counts
}

// stamp tells the shard that the item which the reader has found is in use, unless its stamp is recent. However late
// the WRITE lands, it hits the stamp of some item and nothing else, because a slab keeps its size class.
func (s *stamper) stamp(r *route, reader *itemReader, hash uint64) {
	s.markPointer(r, hash)
	memory := reader.memory
	remote := memory.data[reader.At.Segment()].remote.Load()
	if remote == nil {
		return
	}

	now := memory.lease.shardClock()
	chunkSize := reader.At.Class().Size()
	// Of a large item the reader has only the head, and cannot see the stamp.
	if len(reader.Item) == chunkSize {
		age := int32(uint32(now) - reader.Item.Stamp())
		if int64(age) < stampInterval(r.expirationBar(), now) {
			return
		}
	}
	offset := reader.At.Offset() + chunkSize - layout.StampSize
	reader.stamps.post(memory.conn, remote, offset, uint32(now))
}

// stampInterval returns for how many milliseconds a stamp counts as recent.
func stampInterval(bar wire.Bar, now int64) int64 {
	if bar == 0 {
		return 1
	}
	turnover := now - bar.Began()
	return min(max(turnover/stampsPerTurnover, 1), math.MaxInt32)
}

// markPointer notes that a key's pointer has been used in the newest tier. Under another eviction it does nothing.
func (s *stamper) markPointer(r *route, hash uint64) {
	if bar := r.expirationBar(); bar != 0 {
		s.pointers.Mark(hash, bar.Newest())
	}
}

// maybeDropPointer spares a READ of an item that has most likely gone with its tier. If another host has kept the item
// in use, the index still leads to it.
func (s *stamper) maybeDropPointer(r *route, hash uint64) {
	bar := r.expirationBar()
	tier, known := s.pointers.Marked(hash)
	if known && bar != 0 && bar.Passed(tier) {
		s.pointers.Remember(hash, 0)
		s.counts.stripes[0].expired.Add(1)
	}
}

// stampWriter is what an [itemReader] needs for a WRITE that it does not wait for.
type stampWriter struct {
	conn  *connection // that of queue
	queue *verbs.Queue
	ops   [1]verbs.Op
	bytes [layout.StampSize]byte
}

func (w *stampWriter) post(conn *connection, remote *verbs.Remote, offset int, stamp uint32) {
	if w.conn != conn {
		w.conn = conn
		w.queue = conn.NewQueue(nil)
	}
	binary.LittleEndian.PutUint32(w.bytes[:], stamp)
	w.ops[0] = verbs.Op{Code: verbs.Write, Remote: remote, Offset: offset, Data: w.bytes[:]}
	_ = w.queue.Post(w.ops[:]) // a failure ends the connection, which the next request finds
}
