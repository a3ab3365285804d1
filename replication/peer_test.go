package replication

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/sys/clock"
)

func TestSnapshotsThatKeepFailingAreSpaced(t *testing.T) {
	var p peer
	var pauses []time.Duration
	now := clock.Instant(time.Hour)
	for range 6 {
		p.fail(now, false)
		p.putOffSnapshot(now)
		pauses = append(pauses, p.redialAt.Sub(now))
		now = p.redialAt
	}
	require.Equal(t, []time.Duration{firstRedial, time.Second, 4 * time.Second, 16 * time.Second, time.Minute, time.Minute}, pauses)
}
