package sim

import (
	"bytes"
	"encoding/json"
	"time"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// exchange is one request with its reply. Each takes its own time, as if on a connection of its own, so a request
// that the client has given up can still arrive after later ones.
type exchange struct {
	client  *simClient
	server  *node
	route   *retry.Route
	request wire.Request

	// Each of these may be nil. At most one of onReply and onLoss is called.
	onLogged func()
	onReply  func(*wire.Reply)
	onLoss   func()

	sent clock.Instant
	// ended is set once the client has got the reply, or has given up on it.
	ended bool
}

func (x *exchange) send() {
	const resetRate = 0.01
	c := x.client
	x.sent = c.clock()
	if c.erratic() && c.chance(resetRate) {
		// The connection is reset: before the request arrives, while it is held, or when its reply is on the way.
		c.disturbances.noteLostConnection()
		latest := pick(c, 2*c.latency, 100*time.Millisecond)
		c.later(c.upTo(latest), x.abandon)
	}
	c.sendTo(&x.server.process, x.arrive)
}

func (x *exchange) arrive() {
	target := x.server.copyOf(x.route.Shard.ID)
	if target == nil {
		x.Reply(&wire.Reply{Status: wire.NotPrimary})
		return
	}
	logged := target.serve(&x.request, x)
	if logged && x.onLogged != nil {
		x.onLogged()
	}
}

// Reply is called by the server.
func (x *exchange) Reply(reply *wire.Reply) {
	kept := *reply
	kept.Value = bytes.Clone(reply.Value)
	x.server.sendTo(&x.client.process, func() {
		if x.ended {
			return
		}
		x.ended = true
		x.takeGrant(&kept)
		if x.onReply != nil {
			x.onReply(&kept)
		}
	})
}

func (x *exchange) abandon() {
	if x.ended {
		return
	}
	x.ended = true
	if x.onLoss != nil {
		x.onLoss()
	}
}

// takeGrant extends the client's serving lease for the route. If the client lacks the layout of the memory that the
// lease is for, it asks for that.
func (x *exchange) takeGrant(reply *wire.Reply) {
	c := x.client
	if reply.Lease == 0 || reply.Epoch != x.route.Shard.Epoch {
		return
	}
	if x.request.Op == wire.OpLayout {
		opened := &remoteShard{node: x.server, grant: reply.Grant}
		err := json.Unmarshal(reply.Value, &opened.layout)
		c.breach(err)
		c.remotes[x.route] = opened
	}
	remote := c.remotes[x.route]
	if remote == nil || remote.grant.Layout != reply.Layout {
		c.post(x.route, wire.NewLayout())
		return
	}
	remote.extendLease(x.sent, reply.Grant)
}

// post sends a request once, and takes nothing but the grant from its reply.
func (c *simClient) post(route *retry.Route, req wire.Request) {
	if server := c.router.reach(route); server != nil {
		x := &exchange{client: c, server: server, route: route, request: req}
		x.send()
	}
}

// maybeRenewLease asks for the remainder of the serving lease for a key's shard, if the client reads that shard
// one-sidedly. The real client does so in the background.
func (c *simClient) maybeRenewLease(key string) {
	if route := c.router.routeOf(key); c.remotes[route] != nil {
		c.post(route, wire.NewLease(wire.OneSidedCounts{}))
	}
}

// postWrite sends a write that the history leaves out, to the primary that the key has now.
func (c *simClient) postWrite(req wire.Request) {
	view := c.zooKeeper.state
	c.router.adopt(&view)
	req.Caller = c.newID()
	c.post(c.router.routeOf(string(req.Key)), req)
}
