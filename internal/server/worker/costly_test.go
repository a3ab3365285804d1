package worker

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/sys/clock"
)

func TestCostlyRequestsLeaveAQuarterOfTheTime(t *testing.T) {
	// share returns the part of a minute that goes to requests which are offered after such a pause.
	share := func(cost, pause time.Duration) (part float64, refused int) {
		var s costlyShare
		var spent time.Duration
		for now := clock.Instant(0); now < clock.Instant(time.Minute); now = now.Add(pause) {
			if !s.admits(now) {
				refused++
				continue
			}
			s.charge(now, now.Add(cost))
			now = now.Add(cost)
			spent += cost
		}
		return spent.Seconds() / time.Minute.Seconds(), refused
	}
	for _, cost := range []time.Duration{time.Millisecond, 100 * time.Millisecond} {
		part, _ := share(cost, 10*time.Microsecond)
		require.InDelta(t, 0.75, part, 0.01)
	}
	_, refused := share(time.Millisecond, time.Millisecond)
	require.Zero(t, refused)
}

func TestOtherWritersGoBeforeTheNextCostlyWrite(t *testing.T) {
	now := clock.Instant(time.Hour)
	require.True(t, (&costlyPause{}).admits(now, true))
	b := costlyPause{due: true}
	require.False(t, b.admits(now, true))
	now = now.Add(time.Second)
	require.False(t, b.admits(now, false), "the log has only just become free")
	require.True(t, b.admits(now.Add(costlyPauseTime), true), "however busy the others keep it")
}
