package control

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/health"
)

// effect reports whether a node's view shows that a change has been carried out.
type effect func(*cluster.View) bool

// change asks one running node to change the catalog, and waits until all running nodes show the effect.
func (c Cluster) change(ctx context.Context, request wire.Hello, done effect) (*cluster.View, error) {
	survey, err := c.Look(ctx)
	if err != nil {
		return nil, err
	}
	running := slices.Sorted(maps.Keys(survey.Answers))
	asked := running[0]
	if request.Order != nil && len(running) > 1 && survey.Answers[asked].Node.Node == request.Order.Remove {
		asked = running[1] // a node that is asked to remove itself would stop before it has answered
	}
	if _, err := c.Ask(ctx, asked, request); err != nil {
		return nil, err
	}
	view, err := c.await(ctx, running, done)
	if err != nil {
		return nil, fmt.Errorf("the change is recorded, but has yet to take full effect: "+
			"see `hydractl cluster status`, and check that a SWAT member runs: %w", err)
	}
	return view, nil
}

// await polls the nodes at some addresses, until all that answer show an effect.
func (c Cluster) await(ctx context.Context, addrs []string, done effect) (*cluster.View, error) {
	var survey *health.Survey
	err := Poll(ctx, func() (bool, error) {
		survey = health.Probe(ctx, c.Caller, addrs)
		if survey.View != nil {
			c.reportWaiting(UnderWay(survey.View))
		}
		return survey.All(done), nil
	})
	return survey.View, err
}

// UnderWay describes, in one line, the first shard that is in the middle of a planned change.
func UnderWay(view *cluster.View) string {
	for i := range view.Shards {
		shard := &view.Shards[i]
		keyspace := view.Catalog.WithID(shard.ID.Keyspace)
		activity := health.Activity(shard)
		if keyspace != nil && activity != "" {
			return fmt.Sprintf("shard %d of %s: %s", shard.ID.Index, keyspace.Name, activity)
		}
	}
	return "waiting for SWAT"
}

// Order changes the placement. It waits until a node that it drains holds nothing, and until a node that it removes has
// stopped.
func (c Cluster) Order(ctx context.Context, order wire.Order) (*cluster.View, error) {
	request := wire.Hello{Purpose: wire.ForPlacement, Order: &order}
	return c.change(ctx, request, func(view *cluster.View) bool { return isCarriedOut(&order, view) })
}

func isCarriedOut(order *wire.Order, view *cluster.View) bool {
	current := view.Catalog.Placement
	switch {
	case order.Drain != "":
		return current.Shuns(order.Drain) && view.Held(order.Drain) == 0
	case order.Remove != "":
		return slices.Contains(current.Removed, order.Remove) && view.Node(order.Remove) == nil
	}
	return !current.Shuns(order.Admit) &&
		(order.Paused == nil || current.Paused == *order.Paused) &&
		(order.Together == nil || current.Together == *order.Together) &&
		isAsWanted(current.Moves, order.Moves) &&
		isAsWanted(current.Rate, order.Rate) &&
		isAsWanted(current.DeadAfter, order.DeadAfter)
}

// isAsWanted reports whether a setting has the wanted value. The zero value stands for any.
func isAsWanted[T comparable](current, wanted T) bool { return current == cmp.Or(wanted, current) }

// Remove drains a node, which may be down, and then stops it for good.
func (c Cluster) Remove(ctx context.Context, node string) error {
	if _, err := c.Order(ctx, wire.Order{Drain: node}); err != nil {
		return err
	}
	_, err := c.Order(ctx, wire.Order{Remove: node})
	return err
}
