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
		p.reconnect(now)
		p.dialer.putOffSnapshot(now)
		pauses = append(pauses, p.dialer.nextAt.Sub(now))
		now = p.dialer.nextAt
	}
	want := []time.Duration{minRedialPause, time.Second, 4 * time.Second, 16 * time.Second, time.Minute, time.Minute}
	require.Equal(t, want, pauses)
}
