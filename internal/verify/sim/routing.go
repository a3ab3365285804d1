package sim

import (
	"maps"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/format/cluster"
)

// The driver's times between two requests for the map: after an answer, and without one.
const (
	mapPause   = 10 * time.Millisecond
	hedgeAfter = 50 * time.Millisecond
)

// routeOf returns nil while the client has no map.
func (c *simClient) routeOf(key string) *retry.Route {
	if c.routes == nil {
		return nil
	}
	return c.routes.Routes[c.routes.Find(hashOf(key))]
}

// reach returns the run of a node that a route leads to, or nil if no connection to that can be made.
func (c *simClient) reach(route *retry.Route) *node {
	if route == nil || route.Node.Addr == "" {
		return nil
	}
	n := c.machineNamed(route.Node.Addr).node
	if n.dead || n.self != route.Node.Member {
		return nil
	}
	return n
}

// refreshMap asks some node for the map, which may be any amount behind.
func (c *simClient) refreshMap() {
	if c.now < c.nextSurvey {
		return
	}
	c.nextSurvey = c.now + hedgeAfter
	n := pick(c.world, c.machines...).node
	c.sendTo(&n.process, func() {
		view := n.view
		n.sendTo(&c.process, func() {
			c.nextSurvey = min(c.nextSurvey, c.now+mapPause)
			c.adopt(view)
		})
	})
}

// adopt gives up whatever has gone by a route that the view replaces.
func (c *simClient) adopt(view *cluster.View) {
	merged, err := c.routes.Merge(view, c.keyspace.Name)
	if err != nil {
		return
	}
	c.routes = merged
	replaced := func(route *retry.Route) bool { return !slices.Contains(merged.Routes, route) }
	maps.DeleteFunc(c.windows, func(route *retry.Route, _ *window) bool { return replaced(route) })
	if o := c.current; o != nil && o.flying != nil && replaced(o.route) {
		o.flying.abandon()
	}
}
