//go:build ignore

package node

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// obey writes an operator's order into the catalog, where SWAT finds it.
func obey(view *cluster.View, catalog *cluster.Catalog, order *wire.Order) error {
	if order == nil {
		return errors.New("malformed hello: it holds no order")
	}
	p := &catalog.Placement
	if node := cmp.Or(order.Drain, order.Remove, order.Admit); node != "" {
		if view.Node(node) == nil && view.Held(node) == 0 && !p.Shuns(node) {
			return fmt.Errorf("there is no node %.70q: see `hydractl cluster status`", node)
		}
		removed := slices.Contains(p.Removed, node)
		others := func(names []string) []string {
			return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return name == node })
		}
		p.Draining, p.Removed = others(p.Draining), others(p.Removed)
		switch {
		case node == order.Admit:
		case removed || (node == order.Remove && view.Held(node) == 0):
			p.Removed = append(p.Removed, node)
		case node == order.Remove:
			return fmt.Errorf("%s still holds copies: drain it first", node)
		default:
			p.Draining = append(p.Draining, node)
			if view.Held(node) > 0 {
				if err := checkRoom(view, catalog, node); err != nil {
					return err
				}
			}
		}
	}
	if order.Paused != nil {
		p.Paused = *order.Paused
	}
	if order.Together != nil {
		p.Together = *order.Together
	}
	p.Moves = cmp.Or(order.Moves, p.Moves)
	p.Rate = cmp.Or(order.Rate, p.Rate)
	p.DeadAfter = cmp.Or(order.DeadAfter, p.DeadAfter)
	return p.Check()
}

func checkRoom(view *cluster.View, catalog *cluster.Catalog, drained string) error {
	after := *view
	after.Catalog = *catalog
	left := len(after.Homes())
	if left == 0 {
		return fmt.Errorf("there is no other node to take the copies of %s: add one first", drained)
	}
	for _, k := range catalog.Keyspaces {
		if k.Copies > left {
			return fmt.Errorf("%q has %d copies, and without %s there would be %d nodes: add one, or run `hydractl keyspace set %[1]s --copies %[4]d`",
				k.Name, k.Copies, drained, left)
		}
	}
	return nil
}
