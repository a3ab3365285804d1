//go:build ignore

package node

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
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

// breatherTime outlasts the pause of a client that has been told to wait.
const breatherTime = 30 * time.Millisecond

// breather gives the other writers of a shard their turn after a costly write that has congested its log. Without it,
// the next such write would often be the first to find the log free again.
type breather struct {
	due   bool
	until clock.Instant // 0 until the congestion has ended
}

func (b *breather) admits(now clock.Instant, congested bool) bool {
	if !b.due {
		return true
	}
	if b.until == 0 && !congested {
		b.until = now.Add(breatherTime)
	}
	return b.until != 0 && now >= b.until
}

func (c *hostedCopy) congested(now clock.Instant) bool { return c.Leading() && c.Congested(now) }

// admitsCostly reports whether a costly request may run now.
func (c *hostedCopy) admitsCostly(now clock.Instant, req *wire.Request) bool {
	return c.worker.costly.admits(now) && (!req.Op.Writes() || c.breather.admits(now, c.congested(now)))
}
