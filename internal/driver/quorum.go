package driver

import (
	"bytes"

	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/verbs"
)

// maxPolls bounds the calls that a frozen node can hold up.
const maxPolls = maxCalls / 4

// vote is what one copy says of a key: an item that has been found in its memory, or else its reply.
// Each alone is committed and fresh enough. The second makes it likely that the read has the latest write.
type vote struct {
	version record.Position // for a missing key, the copy's own
	by      Path
	conn    *conn
	reader  *reader
	reply   wire.Reply
}

// tally keeps the newest of the first two votes.
type tally struct {
	count int
	best  vote
}

func (c *Client) count(t *tally, v vote) {
	t.count++
	if t.count == 1 || v.version > t.best.version {
		t.best, v = v, t.best
	}
	if v.reader != nil {
		c.readers.Put(v.reader)
	}
}

// readByQuorum reports whether two copies have answered. If not, it is for the primary to.
func (c *Client) readByQuorum(req *wire.Request, hash uint64, dst []byte) (_ Found, agreed bool, _ error) {
	cpu.Wake(c.copiesWanted)
	table := c.table.Load()
	var t tally
	var slow []*route
	// A look into shared memory cannot be held up, and ends sooner than a goroutine begins.
	for _, r := range table.copies[table.find(hash).shard.ID] {
		n := r.conn.Load()
		if t.count == 2 || n == nil || n.Err() != nil {
			continue
		}
		if n.Provider() == verbs.SHM {
			if v, ok := c.lookAt(r, req.Key, hash); ok {
				c.count(&t, v)
				continue
			}
		}
		slow = append(slow, r)
	}
	if t.count < 2 && t.count+len(slow) >= 2 && CheckSizes(req.Key, req.Value) == nil {
		c.poll(&t, slow, req, hash)
	}
	if t.best.reader != nil {
		defer c.readers.Put(t.best.reader)
	}
	if t.count < 2 {
		return Found{}, false, nil
	}
	return c.declare(&t.best, req, dst)
}

// poll asks copies side by side, and leaves the slowest to itself.
func (c *Client) poll(t *tally, copies []*route, req *wire.Request, hash uint64) {
	question := c.ofAnyCopy(wire.Request{Op: req.Op, Flags: req.Flags, A: req.A, B: req.B, Key: bytes.Clone(req.Key), Value: bytes.Clone(req.Value)})
	votes := make(chan *vote, len(copies))
	for _, r := range copies {
		go func() { votes <- c.askCopy(r, question, hash) }()
	}
	for left := len(copies); t.count < 2 && t.count+left >= 2; left-- {
		if v := <-votes; v != nil {
			c.count(t, *v)
		}
	}
}

func (c *Client) lookAt(r *route, key []byte, hash uint64) (v vote, ok bool) {
	w := r.window.Load()
	if w == nil || !w.leased() {
		return v, false
	}
	rd := c.readers.Get().(*reader)
	rd.Memory = w
	rd.Seed = w.seed
	if !rd.Search(key, hash, w.buckets.Load()) || (rd.Item.Expiry() != 0 && rd.Item.Expiry() <= w.horizon.Load()) {
		c.readers.Put(rd)
		return v, false
	}
	return vote{version: record.Position(rd.Item.Version()), by: ByIndex, conn: w.conn, reader: rd}, true
}

func (c *Client) askCopy(r *route, question wire.Request, hash uint64) *vote {
	n := r.conn.Load()
	defer n.polls.Add(-1)
	if n.polls.Add(1) > maxPolls {
		return nil
	}
	if n.Provider() == verbs.RDMA {
		if v, ok := c.lookAt(r, question.Key, hash); ok {
			return &v
		}
	}
	reply, _, ok := c.askOnce(c.ctx, r, n, question)
	if !ok && reply.Status != wire.NotFound && reply.Status != wire.WrongType {
		return nil
	}
	return &vote{version: reply.Version, by: ByMessage, conn: n, reply: reply}
}

// declare reads the value, of the winning copy alone.
func (c *Client) declare(v *vote, req *wire.Request, dst []byte) (f Found, ok bool, err error) {
	f.Version = v.version
	ok = true
	switch {
	case v.reader != nil:
		f.Value, ok = v.reader.answer(req, dst)
		if !ok {
			return f, false, nil
		}
	case v.reply.Status == wire.OK:
		f.Value = nonNil(append(dst, v.reply.Value...))
	default:
		f = Found{}
		err = outcomes[v.reply.Status]
	}
	rd := c.readers.Get().(*reader)
	rd.counts.add(v.conn.Provider(), v.by)
	rd.counts.quorum.Add(1)
	c.readers.Put(rd)
	return f, ok, err
}
