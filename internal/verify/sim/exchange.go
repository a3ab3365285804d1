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

	// Each of these may be nil. At most one of the last two is called.
	onLogged func()
	onReply  func(*wire.Reply)
	onLoss   func()

	sent    clock.Instant
	settled bool
}

func (x *exchange) send() {
	c := x.client
	x.sent = c.clock()
	if c.erratic() && c.chance(0.01) {
		// The connection is reset: before the request arrives, while it is held, or when its reply is on the way.
		c.disturbances.faults++
		c.later(c.upTo(pick(c.world, 2*c.latency, 100*time.Millisecond)), x.abandon)
	}
	c.sendTo(&x.server.process, x.arrive)
}

func (x *exchange) arrive() {
	held := x.server.copyOf(x.route.Shard.ID)
	if held == nil {
		x.Reply(&wire.Reply{Status: wire.NotPrimary})
		return
	}
	logged := held.serve(&x.request, x)
	if logged && x.onLogged != nil {
		x.onLogged()
	}
}

// Reply is called by the server.
func (x *exchange) Reply(reply *wire.Reply) {
	kept := *reply
	kept.Value = bytes.Clone(reply.Value)
	x.server.sendTo(&x.client.process, func() {
		if x.settled {
			return
		}
		x.settled = true
		x.takeGrant(&kept)
		if x.onReply != nil {
			x.onReply(&kept)
		}
	})
}

func (x *exchange) abandon() {
	if x.settled {
		return
	}
	x.settled = true
	if x.onLoss != nil {
		x.onLoss()
	}
}

// takeGrant extends the route's window, or sees to it that there is one.
func (x *exchange) takeGrant(reply *wire.Reply) {
	c := x.client
	if reply.Lease == 0 || reply.Epoch != x.route.Shard.Epoch {
		return
	}
	if x.request.Op == wire.OpLayout {
		opened := &window{node: x.server, grant: reply.Grant}
		c.breach(json.Unmarshal(reply.Value, &opened.layout))
		c.windows[x.route] = opened
	}
	if w := c.windows[x.route]; w != nil && w.grant.Layout == reply.Layout {
		w.extend(x.sent, reply.Grant)
	} else {
		c.post(x.route, wire.Request{Op: wire.OpLayout})
	}
}

// post sends a request once, and takes nothing but the grant from its reply.
func (c *simClient) post(route *retry.Route, req wire.Request) {
	if server := c.reach(route); server != nil {
		x := &exchange{client: c, server: server, route: route, request: req}
		x.send()
	}
}

// renew asks for the remainder of a lease, as the real client does in the background.
func (c *simClient) renew(key string) {
	if route := c.routeOf(key); c.windows[route] != nil {
		c.post(route, wire.Request{Op: wire.OpLease})
	}
}

// postWrite sends a write that the history leaves out, to the primary that the key has now.
func (c *simClient) postWrite(req wire.Request) {
	view := c.zooKeeper.state
	c.adopt(&view)
	req.Caller = c.id()
	c.post(c.routeOf(string(req.Key)), req)
}
