package sim

import (
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/format/cluster"
)

// These are the driver's times between two requests for the map: after an answer, and without one.
const (
	mapPause   = 10 * time.Millisecond
	hedgeAfter = 50 * time.Millisecond
)

// router keeps a client's map of the cluster.
type router struct {
	process  *process
	onNewMap func()

	routes *retry.Map // nil until a node has sent a map
	// nextRefresh is the time before which it asks for no other map.
	nextRefresh time.Duration
}

// routeOf returns nil while there is no map.
func (r *router) routeOf(key string) *retry.Route {
	if r.routes == nil {
		return nil
	}
	i := r.routes.Find(hashOf(key))
	return r.routes.Routes[i]
}

func (r *router) has(route *retry.Route) bool { return slices.Contains(r.routes.Routes, route) }

// reach returns the run of a node that a route leads to, or nil if no connection to that run can be made.
func (r *router) reach(route *retry.Route) *node {
	if route == nil || route.Node.Addr == "" {
		return nil
	}
	n := r.process.machineNamed(route.Node.Addr).node
	if n.dead || n.self != route.Node.Member {
		return nil
	}
	return n
}

// maybeRefresh asks some node for the map, unless it has just done so. That node's map may be any amount behind.
func (r *router) maybeRefresh() {
	p := r.process
	if p.now < r.nextRefresh {
		return
	}
	r.nextRefresh = p.now + hedgeAfter
	n := pick(p, p.machines...).node
	p.sendTo(&n.process, func() {
		view := n.view
		n.sendTo(p, func() {
			r.nextRefresh = min(r.nextRefresh, p.now+mapPause)
			r.adopt(view)
		})
	})
}

func (r *router) adopt(view *cluster.View) {
	merged, err := r.routes.Merge(view, r.process.keyspace.Name)
	if err != nil {
		return
	}
	r.routes = merged
	r.onNewMap()
}
