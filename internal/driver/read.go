package driver

import (
	"context"

	"github.com/hydradb/hydradb/internal/driver/lookup"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/verbs"
)

// reader is what a read needs to itself.
type reader struct {
	lookup.Reader
	counts   *stripe
	stamping stamping
}

func (c *Client) newReader() any { return &reader{counts: c.counts.nextStripe()} }

// Found is the result of a read.
type Found struct {
	Value   []byte // not nil
	Version record.Position
}

// Read answers an OpGet or OpHGet, one-sidedly if it can. The value is appended to dst.
func (c *Client) Read(ctx context.Context, req *wire.Request, dst []byte) (Found, error) {
	if err := ctx.Err(); err != nil {
		return Found{}, err
	}
	hash := layout.HashKey(req.Key)
	if c.settings.Staleness != 0 {
		if f, agreed, err := c.readByQuorum(req, hash, dst); agreed {
			return f, err
		}
	}
	if f, ok := c.readOneSidedly(req, hash, dst); ok {
		return f, nil
	}
	reply, err := c.doAt(ctx, req, hash, dst)
	c.learn(ctx, hash, &reply)
	if err != nil {
		return Found{}, err
	}
	return Found{reply.Value, reply.Version}, nil
}

// learn takes the pointer, and the way to follow it, from the reply to a read.
func (c *Client) learn(ctx context.Context, hash uint64, reply *wire.Reply) {
	r := c.table.Load().find(hash)
	n := r.conn.Load()
	reply.Value = nonNil(reply.Value)
	if reply.ID == 0 || n == nil {
		return
	}
	rd := c.readers.Get().(*reader)
	rd.counts.add(n.Provider(), ByMessage)
	c.readers.Put(rd)
	if c.readsOneSidedly(n) {
		if reply.Pointer == 0 {
			c.misses.Add(1)
		}
		c.pointers.Remember(hash, reply.Pointer)
		c.markPointer(r, hash)
		c.keepWindow(ctx, r, &reply.Grant)
	}
}

func nonNil(value []byte) []byte {
	if value == nil {
		return []byte{}
	}
	return value
}

// readOneSidedly tries a cached pointer, and then the index. It answers hits only: whatever else it sees,
// the primary has to confirm.
func (c *Client) readOneSidedly(req *wire.Request, hash uint64, dst []byte) (f Found, ok bool) {
	r := c.table.Load().find(hash)
	w := r.window.Load()
	if w == nil {
		return f, false
	}
	c.use(r)
	provider := w.conn.Provider()
	if provider != verbs.SHM && (provider == verbs.TCP || !w.leased()) {
		return f, false // not for safety: the host may be gone, and a READ would wait
	}
	if w.stamped {
		c.dropExpiredPointer(r, hash)
	}
	rd := c.readers.Get().(*reader)
	rd.Memory = w
	rd.Seed = w.seed
	if by := c.locate(rd, w, req.Key, hash); by != ByMessage {
		f.Version = record.Position(rd.Item.Version())
		f.Value, ok = rd.answer(req, dst)
		// The lease comes last: it shows that no other primary had served when the item was seen live.
		expiry := rd.Item.Expiry()
		ok = ok && w.leased() && (expiry == 0 || expiry > w.horizon.Load())
		if ok {
			rd.counts.add(provider, by)
			if w.stamped {
				c.stamp(r, w, rd, hash)
			}
		}
	}
	c.readers.Put(rd)
	if ok && w.reported {
		c.noteRead(hash)
	}
	return f, ok
}

func (c *Client) locate(rd *reader, w *window, key []byte, hash uint64) Path {
	if p := c.pointers.Lookup(hash); p != 0 {
		if rd.Follow(key, p) {
			return ByPointer
		}
		rd.counts.invalid.Add(1)
	}
	if !c.settings.TwoReads || !rd.Search(key, hash, w.buckets.Load()) {
		return ByMessage
	}
	c.pointers.Remember(hash, rd.At)
	return ByIndex
}

func (rd *reader) answer(req *wire.Request, dst []byte) (value []byte, ok bool) {
	if !req.Reads(rd.Item.Type()) {
		return nil, false
	}
	if req.Op == wire.OpGet {
		value, ok = rd.AppendValue(dst, req.A, req.B)
	} else if !rd.Item.InBlocks() { // one field of a large hash is cheaper by message
		value, ok = layout.FindField(rd.Item.Value(), req.Value)
		from, to := layout.Clip(len(value), req.A, req.B)
		value = append(dst, value[from:to]...)
	}
	return nonNil(value), ok
}
