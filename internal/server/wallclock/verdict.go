// Package wallclock judges a node's wall clock against those of its peers, so that one wrong clock moves no shard's.
// It has no goroutine, socket or clock. Wall times are in Unix milliseconds.
//
// The owner of a [Judge] tells it each view, before any copy learns of that. Whenever a comparison is [Judge.Due], it
// asks the peers that [Judge.Choose] names for their [Judge.Report], and passes the answers to [Judge.Decide]. Replicas
// are given [Verdict.Wall] in place of the host's wall clock.
package wallclock

import (
	"time"

	"github.com/hydradb/hydradb/internal/sys/clock"
)

// Tolerance is how far two clocks may differ and still agree.
const Tolerance = time.Second

// offset is a wall clock less this node's lease clock, in milliseconds. It stays the same until that wall clock steps.
type offset int64

func offsetOf(now clock.Instant, wall int64) offset {
	return offset(wall - time.Duration(now).Milliseconds())
}

func (o offset) wallAt(now clock.Instant) int64 { return time.Duration(now).Milliseconds() + int64(o) }

func (o offset) distance(other offset) offset { return max(o-other, other-o) }

func (o offset) agrees(other offset) bool {
	return o.distance(other) <= offset(Tolerance/time.Millisecond)
}

// Verdict says which time a node goes by. The zero value knows none.
type Verdict struct {
	checked bool
	alone   bool // there is no other clock to ask, so the host's counts whatever it does
	agreed  offset
}

// Wall returns the time to go by, or 0 if the host's clock has yet to be checked. That is the host's clock while this
// is near the agreed time. Otherwise it is the agreed time, run on by the lease clock, so a step has no effect even
// before the judge has seen it.
func (v Verdict) Wall(now clock.Instant, wall int64) int64 {
	switch {
	case !v.checked:
		return 0
	case v.alone || v.agreed.agrees(offsetOf(now, wall)):
		return wall
	default:
		return v.agreed.wallAt(now)
	}
}
