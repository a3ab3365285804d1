package catalog

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// ApplyOrder writes an operator's order about placement into the catalog. What the order leaves zero stays as it is.
func ApplyOrder(view *cluster.View, catalog *cluster.Catalog, order *wire.Order) error {
	if order == nil {
		return errors.New("malformed hello: it holds no order")
	}
	if node := cmp.Or(order.Drain, order.Remove, order.Admit); node != "" {
		if err := applyToNode(view, catalog, order, node); err != nil {
			return err
		}
	}

	placement := &catalog.Placement
	if order.Paused != nil {
		placement.Paused = *order.Paused
	}
	if order.Together != nil {
		placement.Together = *order.Together
	}
	placement.Moves = cmp.Or(order.Moves, placement.Moves)
	placement.Rate = cmp.Or(order.Rate, placement.Rate)
	placement.DeadAfter = cmp.Or(order.DeadAfter, placement.DeadAfter)
	return placement.Check()
}

// applyToNode drains, removes or admits a node. A node that has been removed stays so until it is admitted.
func applyToNode(view *cluster.View, catalog *cluster.Catalog, order *wire.Order, node string) error {
	placement := &catalog.Placement
	holdsCopies := view.Held(node) > 0
	if view.Node(node) == nil && !holdsCopies && !placement.Shuns(node) {
		return fmt.Errorf("there is no node %.70q: see `hydractl cluster status`", node)
	}
	wasRemoved := slices.Contains(placement.Removed, node)
	placement.Draining = without(placement.Draining, node)
	placement.Removed = without(placement.Removed, node)

	switch {
	case node == order.Admit:
		// To be in neither list is to be admitted.
	case wasRemoved || (node == order.Remove && !holdsCopies):
		placement.Removed = append(placement.Removed, node)
	case node == order.Remove:
		return fmt.Errorf("%s still holds copies: drain it first", node)
	default:
		placement.Draining = append(placement.Draining, node)
		if holdsCopies {
			return checkRoom(view, catalog, node)
		}
	}
	return nil
}

// without returns a new list, since views may share the old one.
func without(names []string, unwanted string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return name == unwanted })
}

// checkRoom returns an error unless the nodes that a catalog leaves can hold all copies of every keyspace.
func checkRoom(view *cluster.View, catalog *cluster.Catalog, drained string) error {
	after := *view
	after.Catalog = *catalog
	left := len(after.EligibleNodes())
	if left == 0 {
		return fmt.Errorf("there is no other node to take the copies of %s: add one first", drained)
	}
	for _, keyspace := range catalog.Keyspaces {
		if keyspace.Copies > left {
			return fmt.Errorf("%q has %d copies, and without %s there would be %d nodes: "+
				"add one, or run `hydractl keyspace set %[1]s --copies %[4]d`",
				keyspace.Name, keyspace.Copies, drained, left)
		}
	}
	return nil
}
