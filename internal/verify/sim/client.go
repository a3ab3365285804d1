package sim

import (
	"time"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/verify/history"
)

// defaultTimeout is that of the real client.
const defaultTimeout = 10 * time.Second

// simClient runs one operation at a time. Where a request goes, whether it is sent again and how it is reported are
// the decisions of package retry. This type stands in for the driver's goroutines, timers and connections.
type simClient struct {
	process
	index          int
	caller, number uint64
	timeout        time.Duration
	timeOuts       int // how many operations have run into it

	routes     *retry.Map    // nil until a node has sent one
	nextSurvey time.Duration // it asks for no map before then
	windows    map[*retry.Route]*window
	pointers   map[string]layout.Pointer
	versions   map[string]uint64 // the last that it has seen of each key

	current *operation // nil between two
}

// operation is one that is under way.
type operation struct {
	history.Op
	call   retry.Call
	route  *retry.Route // of the last attempt
	flying *exchange    // the attempt whose reply is awaited, if any
	status wire.Status  // of the last reply
	then   func(outcome)

	logged       bool // some attempt has been
	timesRewound int  // its key had been, when the last was
}

// outcome is how an operation has ended.
type outcome struct {
	history.Op
	status   wire.Status // of the last reply
	timedOut bool
}

func (w *world) newClient(name string) *simClient {
	c := &simClient{
		process:  process{place: w.newPlace(name)},
		index:    len(w.clients) + 1,
		caller:   w.id(),
		timeout:  defaultTimeout,
		windows:  map[*retry.Route]*window{},
		pointers: map[string]layout.Pointer{},
		versions: map[string]uint64{},
	}
	w.clients = append(w.clients, c)
	return c
}

// start begins an operation, and calls then with how it ended.
func (c *simClient) start(op history.Op, then func(outcome)) {
	op.Client = c.index
	op.Call = c.now
	req := c.requestFor(&op)
	if req.Op.Writes() {
		c.number++
		req.Caller = c.caller
		req.Number = c.number
	}
	o := &operation{Op: op, then: then, status: wire.NotPrimary}
	o.call.Begin(&req, c.clock(), c.clock().Add(c.timeout))
	c.current = o

	if w := c.windows[c.routeOf(op.Key)]; w != nil && op.Kind.Reads() {
		c.readOneSidedly(o, w)
	} else {
		c.askByMessage(o)
	}
}

func (c *simClient) readOneSidedly(o *operation, w *window) {
	reply := w.lookUp(&o.call.Request, c.pointers[o.Key])
	c.later(c.delay(time.Microsecond), func() {
		if reply == nil || !w.covers(c.clock(), reply.Result) {
			c.askByMessage(o)
			return
		}
		c.stats.OneSidedReads++
		c.answer(o, reply)
	})
}

func (c *simClient) askByMessage(o *operation) {
	c.later(retry.DoubtAfter, func() { c.watch(o) })
	c.attempt(o)
}

// watch looks for another primary while an operation waits, and ends the wait at its deadline.
func (c *simClient) watch(o *operation) {
	if c.current != o {
		return
	}
	if o.call.Doubts(c.clock()) {
		c.refreshMap()
	}
	if c.clock() >= o.call.Deadline() && o.flying != nil {
		o.flying.abandon()
	}
	c.later(retry.DoubtInterval, func() { c.watch(o) })
}

func (c *simClient) attempt(o *operation) {
	o.route = c.routeOf(o.Key)
	server := c.reach(o.route)
	if server == nil {
		c.refreshMap()
		c.pause(o)
		return
	}
	o.call.Address(o.route)
	o.flying = &exchange{
		client:   c,
		server:   server,
		route:    o.route,
		request:  o.call.Request,
		onLogged: func() { c.noteLogged(o) },
		onReply:  func(reply *wire.Reply) { c.judge(o, reply) },
		onLoss: func() {
			o.call.Lose()
			c.refreshMap()
			c.pause(o)
		},
	}
	o.flying.send()
}

func (c *simClient) judge(o *operation, reply *wire.Reply) {
	o.status = reply.Status
	verdict := o.call.Judge(o.route, reply)
	if verdict.RefreshMap {
		c.refreshMap()
	}
	switch verdict.Action {
	case retry.Again:
		c.pause(o)
	case retry.Answer:
		c.answer(o, reply)
	default:
		c.fail(o, verdict.Action == retry.FailUnknown, false)
	}
}

func (c *simClient) pause(o *operation) {
	o.flying = nil
	c.later(o.call.NextPause(), func() {
		ending := o.call.Decide(retry.Situation{Now: c.clock(), Keyspace: c.keyspace.ID})
		if ending == retry.GoOn {
			c.stats.Retries++
			c.attempt(o)
			return
		}
		c.timeOuts++
		if c.timeout < defaultTimeout && o.Call < faultTime && !c.faultless {
			c.disturb() // a few unusual delays in a row are enough for that
		}
		c.fail(o, o.call.Unknown(ending), true)
	})
}

func (c *simClient) answer(o *operation, reply *wire.Reply) {
	op := o.Op
	op.Return = c.now
	c.breach(takeResult(&op, reply))
	c.history = append(c.history, op)
	c.stats.count(&op)
	if op.Kind.Reads() && reply.Pointer != 0 {
		c.pointers[op.Key] = reply.Pointer
	}
	if op.Version != 0 {
		c.versions[op.Key] = op.Version
	}
	c.finish(o, outcome{Op: op, status: reply.Status})
}

func (c *simClient) fail(o *operation, unknown, timedOut bool) {
	o.Return = c.now
	o.Unknown = unknown
	c.failures = append(c.failures, o)
	c.stats.count(&o.Op)
	c.finish(o, outcome{Op: o.Op, status: o.status, timedOut: timedOut})
}

func (c *simClient) finish(o *operation, result outcome) {
	c.current = nil
	o.then(result)
}
