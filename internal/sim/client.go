package sim

import (
	"bytes"
	"encoding/json"
	"math"
	"strconv"
	"time"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/history"
	"github.com/hydradb/hydradb/internal/layout"
	"github.com/hydradb/hydradb/internal/lookup"
	"github.com/hydradb/hydradb/internal/record"
	"github.com/hydradb/hydradb/internal/wire"
	"github.com/hydradb/hydradb/verbs"
)

var keys = []string{"a", "b", "c"}

// simClient follows the client's protocol, with one operation at a time. It holds on to a primary and its
// pointers for as long as the rules allow, where the real one would look for news sooner.
type simClient struct {
	process
	index          int
	caller, number uint64
	seen           record.Position
	epoch          uint32 // of the map that named the target
	target         *node
	window         *window
	pointers       map[string]layout.Pointer
	patience       time.Duration // for one attempt

	op      *history.Op // under way
	req     wire.Request
	then    func(history.Op, wire.Status)
	rewound bool
}

// window is a view into a node's memory, which no partition and no crash closes.
type window struct {
	node   *node
	layout wire.Layout
	grant  wire.Grant
	until  clock.Instant
}

func (w *window) read(regions []verbs.Key, dst []byte, segment, offset int) bool {
	if segment >= len(regions) {
		return false
	}
	memory := w.node.regions[regions[segment]].memory
	return offset <= len(memory) && copy(dst, memory[offset:]) == len(dst)
}

func (w *window) ReadIndex(dst []byte, segment, offset int) bool {
	return w.read(w.layout.Index, dst, segment, offset)
}

func (w *window) ReadData(dst []byte, segment, offset int) bool {
	return w.read(w.layout.Data, dst, segment, offset)
}

func (w *world) newClient(name string) *simClient {
	c := &simClient{
		process: process{place: w.newPlace(name)}, index: len(w.clients), caller: w.id(),
		pointers: map[string]layout.Pointer{}, patience: 100 * time.Millisecond,
	}
	w.clients = append(w.clients, c)
	return c
}

var operations = [...]wire.Op{
	history.Get: wire.OpGet, history.Set: wire.OpSet, history.SetIfAbsent: wire.OpSet, history.Incr: wire.OpIncr, history.Delete: wire.OpDelete,
}

// start begins an operation, and calls then with how it ended.
func (c *simClient) start(kind history.Kind, key string, value int64, then func(history.Op, wire.Status)) {
	c.op, c.then, c.rewound = &history.Op{Client: c.index, Kind: kind, Key: key, Value: value, Call: c.now}, then, false
	c.req = wire.Request{Op: operations[kind], Key: []byte(key), B: 1}
	if kind == history.Get {
		c.req.B = math.MaxInt64
		c.readOneSidedly()
		return
	}
	c.number++
	c.req.Caller, c.req.Number, c.req.Value = c.caller, c.number, strconv.AppendInt(nil, value, 10)
	if kind == history.SetIfAbsent {
		c.req.Flags = wire.IfAbsent
	}
	c.attempt()
}

func (c *simClient) readOneSidedly() {
	w := c.window
	if w == nil {
		c.attempt()
		return
	}
	r := lookup.Reader{Memory: w, Seed: w.layout.Seed}
	found := r.Follow(c.req.Key, c.pointers[c.op.Key]) || r.Search(c.req.Key, layout.HashKey(c.req.Key), w.grant.Buckets)
	c.later(c.delay(time.Microsecond), func() {
		if !found || c.clock() >= w.until {
			c.attempt()
			return
		}
		c.stats.OneSidedReads++
		c.pointers[c.op.Key] = r.At
		c.finish(&wire.Reply{Value: r.Item.Value()})
	})
}

// exchange is one request with its reply. Each takes its own time, as if on a connection of its own.
type exchange struct {
	client  *simClient
	server  *node
	settled bool
	receive func(*wire.Reply)
}

func (c *simClient) ask(server *node, req wire.Request, receive func(*wire.Reply), timeOut func()) {
	x, sent := &exchange{client: c, server: server}, c.clock()
	x.receive = func(reply *wire.Reply) {
		c.takeGrant(server, sent, &req, reply)
		receive(reply)
	}
	c.later(c.patience, func() { x.settle(timeOut) })
	(&pipe{from: c.place, to: server.place}).send(func() {
		server.do(func() {
			if server.replica == nil {
				x.Reply(&wire.Reply{Status: wire.NotPrimary})
				return
			}
			server.replica.Handle(server.clock(), server.wall(), &req, x)
			server.poke()
		})
	})
}

func (x *exchange) settle(f func()) {
	if !x.settled {
		x.settled = true
		f()
	}
}

func (x *exchange) Reply(reply *wire.Reply) {
	if w := x.client.world; !w.calm && w.chance(0.005) {
		return
	}
	kept := *reply
	kept.Value = bytes.Clone(reply.Value)
	(&pipe{from: x.server.place, to: x.client.place}).send(func() {
		x.client.do(func() { x.settle(func() { x.receive(&kept) }) })
	})
}

func (c *simClient) takeGrant(server *node, sent clock.Instant, req *wire.Request, reply *wire.Reply) {
	if reply.Lease == 0 {
		return
	}
	if req.Op == wire.OpLayout {
		c.window = &window{node: server, grant: reply.Grant}
		_ = json.Unmarshal(reply.Value, &c.window.layout)
	}
	if w := c.window; w != nil && w.node == server && w.grant.Epoch == reply.Epoch && w.grant.Layout == reply.Layout {
		w.grant, w.until = reply.Grant, max(w.until, sent.Add(clock.Shrink(reply.Lease)))
	} else {
		c.ask(server, wire.Request{Op: wire.OpLayout}, func(*wire.Reply) {}, func() {})
	}
}

// renew asks for the remainder of the lease, as the real client does in the background.
func (c *simClient) renew() {
	if c.window != nil {
		c.ask(c.window.node, wire.Request{Op: wire.OpLease}, func(*wire.Reply) {}, func() {})
	}
}

// retarget asks some node for the map.
func (c *simClient) retarget() {
	if n := c.machines[c.random.IntN(len(c.machines))].node; !n.dead && n.view != nil && len(n.view.Shards) > 0 {
		if primary := n.view.Shards[0].Primary; primary != "" {
			c.target, c.epoch = c.machineNamed(primary).node, n.view.Shards[0].Epoch
		}
	}
}

func (c *simClient) retry() {
	c.stats.Retries++
	c.later(c.upTo(40*time.Millisecond), func() {
		c.retarget()
		c.attempt()
	})
}

func (c *simClient) attempt() {
	if c.target == nil {
		c.retry()
		return
	}
	if c.req.Flags&wire.Retry == 0 {
		c.req.Seen = max(c.seen, record.Start(c.epoch))
	}
	lost := func() {
		c.req.Flags |= wire.Retry
		c.retry()
	}
	c.ask(c.target, c.req, func(reply *wire.Reply) {
		switch reply.Status {
		case wire.Busy, wire.NotPrimary:
			c.retry()
		case wire.Interrupted:
			lost()
		default:
			c.finish(reply)
		}
	}, lost)
}

func (c *simClient) finish(reply *wire.Reply) {
	op, refused := *c.op, reply.Status >= wire.NotPrimary
	c.op, c.seen, op.Return = nil, max(c.seen, reply.Version), c.now
	switch {
	case refused:
		op.Unknown = c.req.Flags&wire.Retry != 0
	case op.Kind == history.Get:
		op.Value, _ = strconv.ParseInt(string(reply.Value), 10, 64)
		if reply.Pointer != 0 {
			c.pointers[op.Key] = reply.Pointer
		}
	case op.Kind == history.Incr:
		op.Value = reply.Result
	default:
		op.Done = reply.Status == wire.OK && op.Kind != history.Set
	}
	if !refused || op.Unknown {
		c.history = append(c.history, op)
	}
	if op.Kind != history.Get {
		c.stats.Writes++
		if c.rewound && c.req.Flags&wire.Retry != 0 {
			// What was lost includes the knowledge that an earlier attempt was applied.
			earlier := op
			earlier.Unknown, earlier.Done = true, false
			c.history = append(c.history, earlier)
		}
	}
	c.then(op, reply.Status)
}

// work runs random operations while busy holds.
func (c *simClient) work(writeShare float64, pace time.Duration, busy func() bool) {
	if !busy() {
		return
	}
	kind := history.Get
	if c.chance(writeShare) {
		kind = []history.Kind{history.Set, history.Set, history.Incr, history.Incr, history.Incr, history.SetIfAbsent, history.Delete}[c.random.IntN(7)]
	} else if c.chance(0.2) {
		c.renew()
	}
	c.start(kind, keys[c.random.IntN(len(keys))], int64(c.id())*1000, func(history.Op, wire.Status) {
		c.later(c.upTo(2*pace), func() { c.work(writeShare, pace, busy) })
	})
}
