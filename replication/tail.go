package replication

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// For so long after a call of Tail, the log keeps so much.
const (
	tailTime    = 30 * time.Second
	tailBacklog = 64 << 20
)

// Tail appends about size bytes of the visible records after a position, for a reader outside the cluster. It
// returns the position that those reach, and false if the log no longer has them.
func (c *Copy) Tail(now clock.Instant, dst []byte, after record.Position, size int) (_ []byte, reached record.Position, ok bool) {
	c.tailedUntil = now.Add(tailTime)
	at, found := c.log.find(after)
	if !found || at.offset > c.applied.offset {
		return dst, 0, false
	}
	for full := len(dst) + size; at.offset < c.applied.offset && len(dst) < full; {
		var run []byte
		run, at = c.log.read(at, c.applied)
		dst = append(dst, run...)
	}
	return dst, at.position, true
}
