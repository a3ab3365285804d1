package sim

import (
	"maps"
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
	// index is the client's number in the history.
	index int
	// caller and lastWrite identify each write, so that its retries are applied once.
	caller    uint64
	lastWrite uint64

	timeout time.Duration
	// timeOuts counts the operations that have run out of time.
	timeOuts int

	router   router
	remotes  map[*retry.Route]*remoteShard
	pointers map[string]layout.Pointer // by key
	versions map[string]uint64         // the last that it has seen of each key

	current *operation // nil between two operations
}

// operation is an operation of the history while it is under way.
type operation struct {
	history.Op
	call retry.Call
	then func(outcome)

	route    *retry.Route // that of the last attempt
	inFlight *exchange    // the attempt whose reply is awaited, if any
	status   wire.Status  // that of the last reply

	// The checks keep these two, which no real client could know. logged tells whether any attempt has got into a
	// primary's log, and timesRewound how often the key had been rewound when the last one did.
	logged       bool
	timesRewound int
}

// outcome is how an operation has ended.
type outcome struct {
	history.Op
	status   wire.Status // that of the last reply
	timedOut bool
}

func (w *world) newClient(name string) *simClient {
	c := &simClient{
		process:  process{host: w.newHost(name)},
		index:    len(w.clients) + 1,
		caller:   w.newID(),
		timeout:  defaultTimeout,
		remotes:  map[*retry.Route]*remoteShard{},
		pointers: map[string]layout.Pointer{},
		versions: map[string]uint64{},
	}
	c.router = router{process: &c.process, onNewMap: c.dropReplacedRoutes}
	w.clients = append(w.clients, c)
	return c
}

// work runs random operations, with pauses of about the pace, for as long as goOn holds.
func (c *simClient) work(writeShare float64, pace time.Duration, goOn func() bool) {
	if !goOn() {
		return
	}
	key := pick(c, keys...)
	op := c.workload.randomRead(key)
	if c.chance(writeShare) {
		op = c.workload.randomWrite(key, c.versions[key])
	} else if c.chance(0.2) {
		c.maybeRenewLease(pick(c, keys...))
	}
	c.start(op, func(outcome) {
		c.later(c.upTo(2*pace), func() { c.work(writeShare, pace, goOn) })
	})
}

// perform runs the world until one operation has ended. An operation that runs out of time does not count as ended.
func (c *simClient) perform(op history.Op, timeout time.Duration) (result outcome, ended bool) {
	c.timeout = timeout
	c.do(func() {
		c.start(op, func(o outcome) {
			result = o
			ended = true
		})
	})
	c.runUntil(2*timeout, func() bool { return ended })
	return result, ended && !result.timedOut
}

// start begins an operation. When that has ended, it calls then.
func (c *simClient) start(op history.Op, then func(outcome)) {
	op.Client = c.index
	op.Call = c.now
	req := c.requestFor(&op)
	if req.Op.Writes() {
		c.lastWrite++
		req.Caller = c.caller
		req.Number = c.lastWrite
	}
	o := &operation{Op: op, then: then, status: wire.NotPrimary}
	o.call.Begin(&req, c.clock(), c.clock().Add(c.timeout))
	c.current = o

	remote := c.remotes[c.router.routeOf(op.Key)]
	if remote != nil && op.Kind.Reads() {
		c.readOneSidedly(o, remote)
	} else {
		c.askByMessage(o)
	}
}

// readOneSidedly reads the memory now, and checks the lease a moment later. The client may be frozen in between.
func (c *simClient) readOneSidedly(o *operation, remote *remoteShard) {
	reply := remote.lookUp(&o.call.Request, c.pointers[o.Key])
	c.later(c.delay(time.Microsecond), func() {
		if reply == nil || !remote.leaseCovers(c.clock(), reply.Result) {
			c.askByMessage(o)
			return
		}
		c.stats.OneSidedReads++
		c.succeed(o, reply)
	})
}

func (c *simClient) askByMessage(o *operation) {
	c.later(retry.DoubtAfter, func() { c.keepWatching(o) })
	c.attempt(o)
}

// keepWatching looks for another primary while an operation waits, and ends the wait at its deadline.
func (c *simClient) keepWatching(o *operation) {
	if c.current != o {
		return
	}
	if o.call.Doubts(c.clock()) {
		c.router.maybeRefresh()
	}
	if c.clock() >= o.call.Deadline() && o.inFlight != nil {
		o.inFlight.abandon()
	}
	c.later(retry.DoubtInterval, func() { c.keepWatching(o) })
}

func (c *simClient) attempt(o *operation) {
	o.route = c.router.routeOf(o.Key)
	server := c.router.reach(o.route)
	if server == nil {
		c.router.maybeRefresh()
		c.retryLater(o)
		return
	}
	o.call.Address(o.route)
	o.inFlight = &exchange{
		client:   c,
		server:   server,
		route:    o.route,
		request:  o.call.Request,
		onLogged: func() { c.losses.noteLogged(o) },
		onReply:  func(reply *wire.Reply) { c.handleReply(o, reply) },
		onLoss:   func() { c.handleLoss(o) },
	}
	o.inFlight.send()
}

func (c *simClient) handleReply(o *operation, reply *wire.Reply) {
	o.status = reply.Status
	verdict := o.call.Judge(o.route, reply)
	if verdict.RefreshMap {
		c.router.maybeRefresh()
	}
	switch verdict.Action {
	case retry.Again:
		c.retryLater(o)
	case retry.Answer:
		c.succeed(o, reply)
	default:
		c.recordFailure(o, verdict.Action == retry.FailUnknown)
		c.finish(o, outcome{Op: o.Op, status: o.status})
	}
}

// handleLoss is for an attempt that will get no reply.
func (c *simClient) handleLoss(o *operation) {
	o.call.Lose()
	c.router.maybeRefresh()
	c.retryLater(o)
}

// retryLater makes another attempt after a pause, unless the operation has run out of time by then.
func (c *simClient) retryLater(o *operation) {
	o.inFlight = nil
	c.later(o.call.NextPause(), func() {
		ending := o.call.Decide(retry.Situation{Now: c.clock(), Keyspace: c.keyspace.ID})
		if ending != retry.GoOn {
			c.timeOut(o, o.call.Unknown(ending))
			return
		}
		c.stats.Retries++
		c.attempt(o)
	})
}

func (c *simClient) timeOut(o *operation, unknown bool) {
	c.timeOuts++
	if c.timeout < defaultTimeout && o.Call < faultTime && !c.faultless {
		c.disturbances.noteFault() // A few unusual delays in a row are enough to use up a short time-out.
	}
	c.recordFailure(o, unknown)
	c.finish(o, outcome{Op: o.Op, status: o.status, timedOut: true})
}

// succeed ends an operation with a final reply, which may say that the key was not found or a condition did not hold.
func (c *simClient) succeed(o *operation, reply *wire.Reply) {
	op := o.Op
	op.Return = c.now
	err := takeResult(&op, reply)
	c.breach(err)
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

func (c *simClient) recordFailure(o *operation, unknown bool) {
	o.Return = c.now
	o.Unknown = unknown
	c.failures = append(c.failures, o)
	c.stats.count(&o.Op)
}

func (c *simClient) finish(o *operation, result outcome) {
	c.current = nil
	o.then(result)
}

// giveUpWrite is for the end of the run. A write that is still under way may have taken effect.
func (c *simClient) giveUpWrite() {
	if o := c.current; o != nil && !o.Kind.Reads() {
		const unknown = true
		c.recordFailure(o, unknown)
		c.current = nil
	}
}

// dropReplacedRoutes gives up the leases and the attempt that belong to routes which the map no longer has.
func (c *simClient) dropReplacedRoutes() {
	maps.DeleteFunc(c.remotes, func(route *retry.Route, _ *remoteShard) bool { return !c.router.has(route) })
	if o := c.current; o != nil && o.inFlight != nil && !c.router.has(o.route) {
		o.inFlight.abandon()
	}
}
