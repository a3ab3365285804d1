package diskhealth

import (
	"time"

	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// A fault that begins this soon after the disk was trusted again is a relapse.
	relapseSilences = 200
	// The probation after a first relapse doubles with each further one, up to a bound.
	shortestProbationSilences = 2
	longestProbationSilences  = 1200
)

// probation is the time for which a disk must work after a fault before it is trusted again. It keeps a disk that fails
// again and again from causing a handover and a snapshot each time. A fault that is no relapse is followed by none.
type probation struct {
	silence time.Duration
	// length is that of the probation after the latest fault.
	length time.Duration
	// end is when the latest probation ends. It is 0 until the first fault is over.
	end clock.Instant
}

func (p *probation) faultBegan(now clock.Instant) {
	relapseWindow := max(relapseSilences*p.silence, p.length)
	if p.end == 0 || now.Sub(p.end) > relapseWindow {
		p.length = 0
		return
	}
	doubled := max(2*p.length, shortestProbationSilences*p.silence)
	p.length = min(doubled, longestProbationSilences*p.silence)
}

func (p *probation) faultEnded(now clock.Instant) { p.end = now.Add(p.length) }

func (p *probation) lasts(now clock.Instant) bool { return now < p.end }
