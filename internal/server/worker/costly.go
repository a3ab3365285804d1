package worker

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// isCostly reports whether a request, however short it is itself, makes the worker go through a large value. The size
// of a ring bounds what other requests can ask of a turn, but not what these can.
func isCostly(req *wire.Request, c *HostedCopy) bool {
	switch req.Op {
	case wire.OpHGet, wire.OpHSet, wire.OpHDel, wire.OpHIncr, wire.OpHIncrFloat, wire.OpSetRange, wire.OpExpire:
		return c.HoldsLargeValue(layout.HashKey(req.Key))
	default:
		return false
	}
}

const (
	// costlyParts is how much time costly requests may take for each part that is left to the others.
	costlyParts = 3
	// costlyBurst is how long costly requests may run in a row.
	costlyBurst = 20 * time.Millisecond
)

// costlyShare keeps costly requests to three quarters of a worker's time. Those beyond it are refused as busy, and
// so leave their ring, in which the requests for all other keys would wait behind them.
type costlyShare struct {
	// paidUntil is when the other requests will have had their quarter, in return for the costly requests so far.
	paidUntil clock.Instant
}

func (s *costlyShare) admits(now clock.Instant) bool {
	owed := s.paidUntil.Sub(now)
	return owed <= costlyBurst/costlyParts
}

func (s *costlyShare) charge(began, ended clock.Instant) {
	withOthersPart := ended.Sub(began) * (costlyParts + 1) / costlyParts
	s.paidUntil = max(s.paidUntil, began).Add(withOthersPart)
}

// costlyPauseTime outlasts the pause of a client that has been told to wait.
const costlyPauseTime = 30 * time.Millisecond

// costlyPause gives the other writers of a shard their turn after a costly write that has congested its log. Without
// it, the next costly write would often be the first to find the log free again.
type costlyPause struct {
	// due says that the last costly write has congested the log.
	due bool
	// until is the end of the pause. It is 0 until the congestion has ended.
	until clock.Instant
}

// admits reports whether a costly write may run. The first call that finds the log free starts the pause.
func (p *costlyPause) admits(now clock.Instant, congested bool) bool {
	if !p.due {
		return true
	}
	if p.until == 0 && !congested {
		p.until = now.Add(costlyPauseTime)
	}
	return p.until != 0 && now >= p.until
}

func (c *HostedCopy) congested(now clock.Instant) bool { return c.Leading() && c.Congested(now) }
