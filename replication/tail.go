package replication

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// For tailTime after a call of Tail, the log keeps tailBacklog bytes, so that the reader can come back for more.
const (
	tailTime    = 30 * time.Second
	tailBacklog = 64 << 20
)

// Tail appends about size bytes of the visible records after a position, for a reader outside the cluster. It
// returns the position that those reach, and false if the log no longer has them.
func (c *Copy) Tail(
	now clock.Instant,
	dst []byte,
	after record.Position,
	size int,
) (_ []byte, reached record.Position, ok bool) {
	c.tailedUntil = now.Add(tailTime)
	applied := c.log.applied
	at, found := c.log.find(after)
	if !found || at.offset > applied.offset {
		return dst, 0, false
	}
	full := len(dst) + size
	for at.offset < applied.offset && len(dst) < full {
		run, next := c.log.read(at, applied)
		dst = append(dst, run...)
		at = next
	}
	return dst, at.position, true
}
