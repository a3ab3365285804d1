package node

import "github.com/hydradb/hydradb/internal/wire"

// pastGuard notices state from the past.
type pastGuard struct{}

func (g *pastGuard) refuses(wire.Purpose) bool { return false }

func (g *pastGuard) refusal() error { return nil }
