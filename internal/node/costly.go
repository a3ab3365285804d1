package node

import (
	"time"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/layout"
	"github.com/hydradb/hydradb/internal/wire"
)

// costlyBurst is how long costly requests may run in a row.
const costlyBurst = 20 * time.Millisecond

// isCostly reports whether a request, however short it is itself, makes the worker go through a large value.
func isCostly(req *wire.Request, c *hostedCopy) bool {
	switch req.Op {
	case wire.OpHGet, wire.OpHSet, wire.OpHDel, wire.OpHIncr, wire.OpHIncrFloat, wire.OpSetRange, wire.OpExpire:
		return c.HoldsLargeValue(layout.HashKey(req.Key))
	default:
		return false
	}
}

// costlyShare keeps costly requests to three quarters of a worker's time. Those beyond it are refused as busy, and
// so leave their ring, in which the requests for all other keys would wait behind them.
type costlyShare struct {
	// paidUntil is when the worker will have had its quarter for the costly requests so far.
	paidUntil clock.Instant
}

func (s *costlyShare) admits(now clock.Instant) bool { return s.paidUntil.Sub(now) <= costlyBurst/3 }

func (s *costlyShare) charge(began, ended clock.Instant) {
	s.paidUntil = max(s.paidUntil, began).Add(ended.Sub(began) * 4 / 3)
}
