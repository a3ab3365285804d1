package main

import (
	"context"

	"github.com/hydradb/hydradb/internal/node"
)

// followDrillClock lets a drill step the node's wall clock.
func followDrillClock(context.Context, *node.Config) {}
