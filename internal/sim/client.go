package sim

import (
	"bytes"
	"encoding/json"
	"math"
	"strconv"
	"time"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/history"
	"github.com/hydradb/hydradb/internal/layout"
	"github.com/hydradb/hydradb/internal/lookup"
	"github.com/hydradb/hydradb/internal/record"
	"github.com/hydradb/hydradb/internal/wire"
	"github.com/hydradb/hydradb/verbs"
)

var keys = []string{"a", "b", "c"}

func hashOf(key string) uint64 { return layout.HashKey([]byte(key)) }

// route is what a client believes of a range of the ring.
type route struct {
	shard  cluster.Shard
	target *node
	seen   record.Position
	window *window
}

// simClient follows the client's protocol, with one operation at a time. It holds on to a primary and its
// pointers for as long as the rules allow, where the real one would look for news sooner.
type simClient struct {
	process
	index          int
	caller, number uint64
	routes         map[string]*route // by key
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
		routes: map[string]*route{}, pointers: map[string]layout.Pointer{}, patience: 100 * time.Millisecond,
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
	if c.routes[c.op.Key] == nil || c.routes[c.op.Key].window == nil {
		c.attempt()
		return
	}
	w := c.routes[c.op.Key].window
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

func (c *simClient) ask(r *route, req wire.Request, receive func(*wire.Reply), timeOut func()) {
	server := r.target
	x, sent := &exchange{client: c, server: server}, c.clock()
	x.receive = func(reply *wire.Reply) {
		c.takeGrant(r, sent, &req, reply)
		receive(reply)
	}
	c.later(c.patience, func() { x.settle(timeOut) })
	(&pipe{from: c.place, to: server.place}).send(func() {
		server.do(func() {
			if held := server.copyOf(r.shard.ID); held == nil {
				x.Reply(&wire.Reply{Status: wire.NotPrimary})
			} else {
				held.replica.Handle(server.clock(), server.wall(), &req, x)
				held.poke()
			}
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

func (c *simClient) takeGrant(r *route, sent clock.Instant, req *wire.Request, reply *wire.Reply) {
	if reply.Version.Epoch() <= r.shard.Epoch {
		r.seen = max(r.seen, reply.Version)
	}
	if reply.Lease == 0 {
		return
	}
	if reply.Epoch != r.shard.Epoch {
		c.retarget()
		return
	}
	if req.Op == wire.OpLayout {
		r.window = &window{node: r.target, grant: reply.Grant}
		_ = json.Unmarshal(reply.Value, &r.window.layout)
	}
	if w := r.window; w != nil && w.grant.Layout == reply.Layout {
		w.grant, w.until = reply.Grant, max(w.until, sent.Add(clock.Shrink(reply.Lease)))
	} else {
		c.ask(r, wire.Request{Op: wire.OpLayout}, func(*wire.Reply) {}, func() {})
	}
}

// renew asks for the remainder of a lease, as the real client does in the background.
func (c *simClient) renew(key string) {
	if r := c.routes[key]; r != nil && r.window != nil {
		c.ask(r, wire.Request{Op: wire.OpLease}, func(*wire.Reply) {}, func() {})
	}
}

// retarget asks some node for the map.
func (c *simClient) retarget() {
	n := pick(c.world, c.machines...).node
	if n.dead || n.view == nil {
		return
	}
	for _, s := range n.view.Shards {
		if s.Primary == "" {
			continue
		}
		r := &route{shard: s, target: c.machineNamed(s.Primary).node}
		for _, key := range keys {
			if old := c.routes[key]; s.Holds(hashOf(key)) && (old == nil || old.shard.Epoch < s.Epoch) {
				c.routes[key] = r
			}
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
	r := c.routes[c.op.Key]
	if r == nil {
		c.retry()
		return
	}
	if c.req.Flags&wire.Retry == 0 {
		c.req.Seen = max(r.seen, record.Start(r.shard.Epoch))
	}
	lost := func() {
		c.req.Flags |= wire.Retry
		c.retry()
	}
	c.ask(r, c.req, func(reply *wire.Reply) {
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
	c.op, op.Return = nil, c.now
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
		c.renew(pick(c.world, keys...))
	}
	c.start(kind, keys[c.random.IntN(len(keys))], int64(c.id())*1000, func(history.Op, wire.Status) {
		c.later(c.upTo(2*pace), func() { c.work(writeShare, pace, busy) })
	})
}
