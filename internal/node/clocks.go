package node

import "github.com/hydradb/hydradb/internal/wire"

// clockWatch compares the node's wall clock with those of its peers.
type clockWatch struct{}

func (c *clockWatch) report() wire.ClockReport { return wire.ClockReport{} }

// watchClocks runs from when the node has joined until it begins to stop.
func (n *Node) watchClocks() {}
