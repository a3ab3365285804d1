package diskhealth

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// bench drives a monitor whose silence is one second.
type bench struct {
	*Monitor
	now  clock.Instant
	full error
}

func newBench() *bench {
	return &bench{Monitor: NewMonitor("/data", time.Second), now: clock.Instant(time.Hour)}
}

// after checks as a node does for some time, and returns the last condition.
func (b *bench) after(d time.Duration) Condition {
	condition := b.Check(b.now, b.full)
	for end := b.now.Add(d); b.now < end; {
		b.now = b.now.Add(b.Interval())
		condition = b.Check(b.now, b.full)
	}
	return condition
}

func TestSaturatedDiskDoesNotHang(t *testing.T) {
	b := newBench()
	b.Began(b.now) // there is always a write under way
	for range 1000 {
		write := b.Began(b.now)
		require.Equal(t, cluster.DiskGood, b.after(2500*time.Millisecond).State)
		b.Ended(b.now, write, nil)
	}
}

func TestFrozenProcessDoesNotBlameItsDisk(t *testing.T) {
	b := newBench()
	b.Began(b.now)
	b.now = b.now.Add(time.Hour)
	require.Equal(t, cluster.DiskGood, b.after(time.Second).State)
}

func TestHangLastsUntilTheOverdueWritesEnd(t *testing.T) {
	b := newBench()
	overdue := b.Began(b.now)
	hung := b.after(3 * time.Second)
	require.Equal(t, cluster.DiskHung, hung.State)
	require.ErrorContains(t, hung.Err, "/data")

	b.Ended(b.now, b.Began(b.now), nil)
	require.Equal(t, cluster.DiskHung, b.after(time.Second).State)
	b.Ended(b.now, overdue, nil)
	require.Equal(t, Condition{}, b.after(0))
}

func TestDiskThatFailsNowAndThenIsFailingThroughout(t *testing.T) {
	b := newBench()
	cause := errors.New("input/output error")
	for range 10 {
		b.Ended(b.now, b.Began(b.now), cause)
		b.Ended(b.now, b.Began(b.now), nil)
		require.ErrorIs(t, b.after(time.Second).Err, cause)
	}
	require.Equal(t, Condition{}, b.after(time.Second))
}

func TestProbationGrowsWithRelapsesAndIsForgotten(t *testing.T) {
	b := newBench()
	fillAndWaitForTrust := func() time.Duration {
		b.full = errors.New("disk full")
		require.Equal(t, cluster.DiskFull, b.after(time.Second).State)
		b.full = nil
		freed := b.now
		for b.after(0).State == cluster.DiskRecovering {
			b.now = b.now.Add(time.Second)
		}
		return b.now.Sub(freed)
	}
	for _, seconds := range []time.Duration{0, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 1200, 1200} {
		require.Equal(t, seconds*time.Second, fillAndWaitForTrust())
	}
	b.after(time.Hour)
	require.Zero(t, fillAndWaitForTrust())
}

func TestDiskWithoutRoomForDeletesHoldsThemAndThenFails(t *testing.T) {
	b := newBench()
	b.full = errors.New("disk full")
	exhausted := errors.New("no room to log deletes")
	b.SetExhausted(b.now, exhausted)
	require.Equal(t, Condition{State: cluster.DiskFull, Err: b.full, Exhausted: true}, b.after(5*time.Second))
	b.SetExhausted(b.now, exhausted)
	require.Equal(t, Condition{State: cluster.DiskFailing, Err: exhausted, Exhausted: true}, b.after(5*time.Second))
	b.SetExhausted(b.now, nil)
	require.Equal(t, Condition{State: cluster.DiskFull, Err: b.full}, b.after(0))
}
