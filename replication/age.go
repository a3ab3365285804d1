package replication

import (
	"time"

	"github.com/hydradb/hydradb/internal/sys/clock"
)

// Age returns a time such that every write which was acknowledged longer ago is visible in this copy, if it knows one.
// That holds in any role, and for a copy that has left the in-sync set or has yet to hear of that.
func (c *Copy) Age(now clock.Instant) (_ time.Duration, known bool) {
	if c.Lease(now) > 0 {
		return 0, true
	}
	return clock.Stretch(now.Sub(c.currentAt)), c.currentAt != 0
}

// noteCurrent trusts no beat's time of arrival, since it may have waited in the ring. But a primary that held the lease
// after we had asked knew of every write that was acknowledged before.
func (s *secondary) noteCurrent() {
	if s.awaited.echo == 0 {
		s.awaited = s.beat
	}
	if s.following && s.applied.position >= s.awaited.commit {
		s.currentAt = max(s.currentAt, s.awaited.echo)
		s.awaited.echo = 0
	}
}
