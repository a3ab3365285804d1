package driver

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"runtime"
	"slices"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/verbs"
)

const (
	// lockTries is how often a write looks for an open item, before it goes by message.
	lockTries  = 8
	keptBuffer = 1 << 20
)

// writer is what a direct SET needs to itself.
type writer struct {
	reader
	item  layout.Item
	ops   [3]verbs.Op
	found [8]byte
}

func (c *Client) newWriter() any { return &writer{reader: reader{counts: c.counts.nextStripe()}} }

// Set runs an OpSet without conditions, in place if the keyspace has direct SET and the item takes it.
func (c *Client) Set(ctx context.Context, req *wire.Request) error {
	t := c.table.Load()
	hash := layout.HashKey(req.Key)
	if !t.keyspace.DirectSet {
		_, err := c.doAt(ctx, req, hash, nil)
		return err
	}
	r := t.find(hash)
	w := r.window.Load()
	if w != nil && w.conn.writer != 0 && ctx.Err() == nil {
		c.use(r)
		if done, err := c.overwrite(ctx, r, w, req, hash); done {
			return err
		}
	}
	reply, err := c.doAt(ctx, req, hash, nil)
	if n := r.conn.Load(); err == nil && n != nil && n.writer != 0 && (w == nil || w.conn != n) {
		c.pointers.Remember(hash, reply.Pointer)
		if lease, _, ok := c.askOnce(ctx, r, n, wire.Request{Op: wire.OpLease}); ok {
			c.keepWindow(ctx, r, &lease.Grant)
		}
	}
	c.markPointer(r, hash)
	return err
}

// overwrite reports whether the write is settled. If not, it has had no effect.
func (c *Client) overwrite(ctx context.Context, r *route, w *window, req *wire.Request, hash uint64) (done bool, err error) {
	wr := c.writers.Get().(*writer)
	defer c.writers.Put(wr)
	wr.Memory = w
	wr.Seed = w.seed
	for try := 0; try < lockTries && w.leased(); try++ {
		if try > 1 {
			runtime.Gosched()
		}
		open, contended := c.findOpen(wr, w, req.Key, hash)
		if contended {
			continue
		}
		if !open || !wr.prepare(w, req) {
			break
		}
		switch outcome, err := wr.swapIn(w); {
		case outcome == unknown:
			return true, fmt.Errorf("%w: %w", ErrOutcomeUnknown, err)
		case outcome == published:
			return true, c.confirm(ctx, r, w, wr, hash)
		case err != nil:
			return false, nil
		}
	}
	return false, nil
}

func (c *Client) findOpen(wr *writer, w *window, key []byte, hash uint64) (open, contended bool) {
	p := c.pointers.Lookup(hash)
	if p == 0 || !wr.Follow(key, p) {
		// Bytes that look live and do not check may have been read in the middle of another's write.
		if p != 0 && len(wr.Item) >= layout.HeaderSize && layout.State(wr.Item[0]&3) >= layout.Locked && bytes.Contains(wr.Item, key) {
			return false, true
		}
		// Elsewhere than on shared memory, a look at the index costs as much as the message.
		if w.conn.Provider() != verbs.SHM || !wr.Search(key, hash, w.buckets.Load()) {
			return false, false
		}
		c.pointers.Remember(hash, wr.At)
	}
	return layout.State(wr.Item[0]&3) == layout.Open && (wr.Item.Version()+1)%layout.DirectStride != 0, false
}

// prepare builds the item that is to replace the one that was found, and reports whether it can.
func (wr *writer) prepare(w *window, req *wire.Request) bool {
	content := layout.Content{Value: req.Value, Cost: req.Cost}
	trailer := 0
	expiry := wr.Item.Expiry()
	switch {
	case expiry != 0 && expiry <= w.horizon.Load():
		return false
	case req.Flags&wire.KeepTTL != 0:
		content.Expiry = expiry
	case req.A > 0:
		content.Expiry = min(w.clock()+min(req.A, layout.MaxExpiry), layout.MaxExpiry)
	}
	if w.stamped {
		trailer = layout.StampSize
	}
	// The primary keeps the cost in its own order too.
	if req.Cost != wr.Item.Cost() || len(req.Value) > layout.MaxValue || !wr.Item.Takes(&content, wr.At.Class().Size(), trailer) {
		return false
	}
	size := layout.ItemSize(req.Key, &content)
	wr.item = slices.Grow(wr.item[:0], size)[:size]
	wr.item.Write(req.Key, &content, wr.Item.Version()+1, w.seed, wr.At)
	return true
}

type outcome int

const (
	untouched outcome = iota // no reader has seen the new value, or ever will
	published
	unknown
)

// swapIn locks the item, writes it, and publishes the next version. After a failure it ends the connection, which tells
// the primary that any lock of ours has no holder.
func (wr *writer) swapIn(w *window) (outcome, error) {
	remote := w.data[wr.At.Segment()].remote.Load()
	at := wr.At.Offset()
	if remote == nil {
		return untouched, verbs.ErrAccess
	}
	swap := func(ops []verbs.Op, compare, next layout.Guardian) (layout.Guardian, error) {
		ops[len(ops)-1] = verbs.Op{Code: verbs.CompareAndSwap, Remote: remote, Offset: at, Data: wr.found[:], Compare: uint64(compare), Swap: uint64(next)}
		err := w.conn.Run(ops, w.client.settings.Timeout)
		if err != nil {
			w.conn.Close()
		}
		return layout.Guardian(binary.LittleEndian.Uint64(wr.found[:])), err
	}
	open := layout.NewGuardian(wr.Item.Version(), layout.Open)
	lock := open.LockedBy(w.conn.writer)
	if found, err := swap(wr.ops[:1], open, lock); err != nil || found != open {
		return untouched, err
	}
	sumAt, sum, restAt, rest := wr.item.Overwritten()
	wr.ops[0] = verbs.Op{Code: verbs.Write, Remote: remote, Offset: at + sumAt, Data: sum}
	wr.ops[1] = verbs.Op{Code: verbs.Write, Remote: remote, Offset: at + restAt, Data: rest}
	found, err := swap(wr.ops[:], lock, layout.NewGuardian(wr.item.Version(), layout.Open))
	if cap(wr.item) > keptBuffer {
		wr.item, wr.ops[0], wr.ops[1] = nil, verbs.Op{}, verbs.Op{}
	}
	switch {
	case err != nil:
		return unknown, err
	case found == lock:
		return published, nil
	}
	_, err = swap(wr.ops[:1], lock.Revoked(), 0)
	return untouched, err
}

// confirm makes sure that no other primary had begun to serve when the write was published. It cannot be sent again,
// since it may have been read and overwritten by now.
func (c *Client) confirm(ctx context.Context, r *route, w *window, wr *writer, hash uint64) error {
	switch {
	case !w.leased():
		reply, err := c.doAt(ctx, &wire.Request{Op: wire.OpLease}, hash, nil)
		if err != nil || reply.Epoch != w.epoch {
			return fmt.Errorf("%w: %w", ErrOutcomeUnknown, cmp.Or(err, errInterrupted))
		}
	case w.stamped:
		c.stamp(r, w, &wr.reader, hash)
	case w.reported:
		c.noteRead(hash)
	}
	wr.counts.direct.Add(1)
	return nil
}
