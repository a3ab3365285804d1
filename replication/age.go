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

// noteCurrent advances the time as of which a secondary is known to have every acknowledged write.
//
// The arrival of a heartbeat proves nothing, since the heartbeat may have waited in the ring. So each grant carries the
// secondary's own time, and a primary that holds the lease echoes that time in a later heartbeat. The commit point in
// that heartbeat covers every write that was acknowledged before the echoed time. The secondary keeps to one heartbeat
// until it has applied as far, or under load it would chase the commit point for ever.
func (s *secondary) noteCurrent() {
	if s.awaited.echo == 0 {
		s.awaited = s.heartbeat
	}
	if s.following && s.log.applied.position >= s.awaited.commit {
		s.currentAt = max(s.currentAt, s.awaited.echo)
		s.awaited.echo = 0
	}
}
