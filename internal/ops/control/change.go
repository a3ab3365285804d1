package control

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/hydradb/hydradb/internal/server/health"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// change has one running node change the catalog, and waits until all of them show the effect.
func (c Cluster) change(ctx context.Context, hello wire.Hello, shows func(*cluster.View) bool) (*cluster.View, error) {
	s, err := c.Look(ctx)
	if err != nil {
		return nil, err
	}
	running := slices.Sorted(maps.Keys(s.Answers))
	asked := running[0]
	if hello.Order != nil && len(running) > 1 && s.Answers[asked].Node.Node == hello.Order.Remove {
		asked = running[1] // the other would stop before it has answered
	}
	if _, err := c.Ask(ctx, asked, hello); err != nil {
		return nil, err
	}
	if err := Poll(ctx, func() (bool, error) {
		s = (Cluster{Addrs: running, Caller: c.Caller}).Probe(ctx)
		if s.View != nil && c.Waiting != nil {
			c.Waiting(UnderWay(s.View))
		}
		return s.All(shows), nil
	}); err != nil {
		return nil, fmt.Errorf("the change is recorded, but has yet to take full effect: see `hydractl cluster status`, "+
			"and check that a SWAT member runs: %w", err)
	}
	return s.View, nil
}

// UnderWay describes the planned changes of shards, in one line.
func UnderWay(view *cluster.View) string {
	for i := range view.Shards {
		if s, k := &view.Shards[i], view.Catalog.WithID(view.Shards[i].ID.Keyspace); k != nil && health.Activity(s) != "" {
			return fmt.Sprintf("shard %d of %s: %s", s.ID.Index, k.Name, health.Activity(s))
		}
	}
	return "waiting for SWAT"
}

// Order changes the placement. It waits until a node that it drains holds nothing, or one that it removes has stopped.
func (c Cluster) Order(ctx context.Context, o wire.Order) (*cluster.View, error) {
	return c.change(ctx, wire.Hello{Purpose: wire.ForPlacement, Order: &o}, func(view *cluster.View) bool {
		p := view.Catalog.Placement
		switch {
		case o.Drain != "":
			return p.Shuns(o.Drain) && view.Held(o.Drain) == 0
		case o.Remove != "":
			return slices.Contains(p.Removed, o.Remove) && view.Node(o.Remove) == nil
		}
		return !p.Shuns(o.Admit) && (o.Paused == nil || p.Paused == *o.Paused) &&
			(o.Together == nil || p.Together == *o.Together) &&
			p.Moves == cmp.Or(o.Moves, p.Moves) && p.Rate == cmp.Or(o.Rate, p.Rate) && p.DeadAfter == cmp.Or(o.DeadAfter, p.DeadAfter)
	})
}

// Remove drains a node, which may be down, and then stops it for good.
func (c Cluster) Remove(ctx context.Context, node string) error {
	_, err := c.Order(ctx, wire.Order{Drain: node})
	if err == nil {
		_, err = c.Order(ctx, wire.Order{Remove: node})
	}
	return err
}
