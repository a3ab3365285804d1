package retry

import (
	"cmp"
	"errors"
	"slices"
	"sort"
	"sync/atomic"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// seenStep is how far a log must have moved before a route takes note. Seen need only be roughly up to date, and all
// callers share its cache line.
const seenStep = 256

// A place on the ring is the high half of a key's hash.
const (
	placeShift = 32
	ringEnd    = 1 << placeShift // one more than the last place
)

// The reasons why a view is not believed.
var (
	// ErrIncomplete means that the view's shards do not cover the ring, or that its node has yet to hear of a split.
	ErrIncomplete = errors.New("the keyspace's shards have not all been created yet: is a SWAT member running?")
	// ErrMalformed means that the answer has no view, or a view without the keyspace.
	ErrMalformed = errors.New("a node sent a malformed map")
)

// Route leads to a shard's primary, for as long as that stays the same incarnation of a node in the same epoch.
// Its exported fields never change, and many goroutines may use it.
type Route struct {
	Shard cluster.Shard
	Node  cluster.Node // zero if the shard has no primary, or its address is unknown

	seen atomic.Uint64 // a position that the shard's log has reached
}

// observe notes the position in a reply, and reports whether that shows the route to be outdated.
func (r *Route) observe(reply *wire.Reply) (outdated bool) {
	if uint64(reply.Version) <= r.seen.Load()+seenStep && reply.Status != wire.Forgotten {
		return false
	}
	if reply.Version.Epoch() > r.Shard.Epoch {
		return true // after a split, that position says nothing of the other half's log
	}
	r.seen.Store(uint64(reply.Version))
	return false
}

// reached returns a position that the shard's log is known to have reached.
func (r *Route) reached() record.Position {
	return max(record.Position(r.seen.Load()), record.Start(r.Shard.Epoch))
}

// Map is what a client believes of one keyspace. It never changes.
type Map struct {
	ClusterID string
	Keyspace  cluster.Keyspace
	Routes    []*Route // in the order of the ring, which they cover
}

// Find returns the index of the route for a key's hash.
func (m *Map) Find(hash uint64) int {
	place := uint32(hash >> placeShift)
	return sort.Search(len(m.Routes)-1, func(i int) bool { return m.Routes[i].Shard.Last >= place })
}

// Merge returns a map of the named keyspace with the newer of each shard's configurations, since nodes may lag, each
// by its own amount. A route that still holds is the same pointer in both maps. The receiver is nil for the first map.
//
// The map follows the name to a keyspace that has been created anew. For a view of an earlier one, it is m itself.
func (m *Map) Merge(view *cluster.View, name string) (*Map, error) {
	if view == nil || view.Catalog.Named(name) == nil {
		return nil, ErrMalformed
	}
	merged := &Map{ClusterID: view.Catalog.ClusterID, Keyspace: *view.Catalog.Named(name)}
	if m != nil && m.ClusterID != merged.ClusterID {
		return nil, &wire.Refusal{Code: wire.CodeOtherCluster, Message: "a node sent the map of another cluster"}
	}
	if m != nil && view.Standalone && m.isOfAnotherRun(view) {
		m = nil // a lone node cannot lag, but its folder may have been put back to earlier epochs
	}
	if m != nil && m.Keyspace.ID > merged.Keyspace.ID {
		return m, nil
	}

	routes, err := m.mergeRoutes(view, merged.Keyspace.ID)
	if err != nil {
		return nil, err
	}
	merged.Routes = routes
	return merged, nil
}

// mergeRoutes returns a route for each of the view's shards in a keyspace, in the order of the ring. The map may be
// nil.
func (m *Map) mergeRoutes(view *cluster.View, keyspace uint32) ([]*Route, error) {
	shards := slices.Clone(view.ShardsOf(keyspace))
	slices.SortFunc(shards, func(a, b cluster.Shard) int { return cmp.Compare(a.First, b.First) })
	var routes []*Route
	var covered uint64 // the places before it have a route
	for _, shard := range shards {
		route := m.routeFor(view, shard)
		leavesGap := uint64(shard.First) != covered
		missesSplit := route.Shard.Last != shard.Last
		if leavesGap || missesSplit {
			return nil, ErrIncomplete
		}
		routes = append(routes, route)
		covered = uint64(shard.Last) + 1
	}
	if covered != ringEnd {
		return nil, ErrIncomplete
	}
	return routes, nil
}

// isOfAnotherRun reports whether the map has a primary that is not running, in an epoch that the view has not passed.
func (m *Map) isOfAnotherRun(view *cluster.View) bool {
	return slices.ContainsFunc(m.Routes, func(r *Route) bool {
		current := view.Shard(r.Shard.ID)
		ahead := current == nil || r.Shard.Epoch >= current.Epoch
		return ahead && r.Shard.Primary != "" && !view.Running(r.Shard.Leader())
	})
}

// routeFor returns the map's route to a shard, unless the view has news of it. The map may be nil.
func (m *Map) routeFor(view *cluster.View, shard cluster.Shard) *Route {
	route := &Route{Shard: shard}
	if leader := shard.Leader(); view.Running(leader) {
		route.Node = *view.Node(leader.Node)
	}
	if m == nil {
		return route
	}
	known := m.Routes[m.Find(uint64(shard.First)<<placeShift)]
	if known.Shard.ID != shard.ID {
		return route
	}
	samePrimary := known.Shard.Epoch == shard.Epoch && known.Shard.Primary == shard.Primary
	addsAddress := known.Node.Addr == "" && route.Node.Addr != ""
	if known.Shard.Newer(&shard) || (samePrimary && !addsAddress) {
		return known
	}
	route.seen.Store(known.seen.Load())
	return route
}
