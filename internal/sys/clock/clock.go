// Package clock tells the time that leases run on: monotonic, and counting while the machine is suspended.
//
// A lease on a clock that stops during a suspend would still look valid after the machine wakes, when its successor has
// long taken over. The clocks of different hosts need not agree, but their rates must be within 5% of each other. So
// whoever holds a lease applies [Shrink] to it, and whoever waits a lease out applies [Stretch].
package clock

import (
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// Instant is a time since boot. Instants of different hosts cannot be compared.
type Instant time.Duration

// Never is later than every reading of the clock.
const Never Instant = 1<<63 - 1

// Add returns the instant d after t.
func (t Instant) Add(d time.Duration) Instant { return t + Instant(d) }

// Sub returns the time from earlier to t.
func (t Instant) Sub(earlier Instant) time.Duration { return time.Duration(t - earlier) }

// Stretch lengthens a wait so that it outlasts d on any clock whose rate is within 5% of ours.
func Stretch(d time.Duration) time.Duration { return d + d/16 }

// Shrink shortens a lease so that it ends before d does on any clock whose rate is within 5% of ours.
func Shrink(d time.Duration) time.Duration { return d - d/16 }

// calibration turns Go's monotonic clock into CLOCK_BOOTTIME.
//
// The monotonic clock stops during a suspend, and CLOCK_BOOTTIME costs a system call. But a suspend moves the wall
// clock against the monotonic clock, so the call is needed only when those two have shifted.
type calibration struct {
	skew time.Duration // the wall clock less the monotonic clock, when the calibration was made
	boot time.Duration // CLOCK_BOOTTIME less the monotonic clock
}

// skewTolerance is how far the two clocks may shift before a new calibration is made.
const skewTolerance = 500 * time.Microsecond

var (
	origin     = time.Now() // the monotonic clock is read as the time since then
	calibrated atomic.Pointer[calibration]
	wallOffset atomic.Int64 // see SetWallOffset
)

// SetWallOffset makes Read give a wall clock that is wrong by an offset. Drills use it to step the clock of one
// node, since stepping the host's clock would affect all nodes.
func SetWallOffset(offset time.Duration) { wallOffset.Store(int64(offset)) }

// Now reads the lease clock.
func Now() Instant {
	now, _ := Read()
	return now
}

// Read returns the lease clock and the wall clock, the latter in Unix milliseconds.
func Read() (Instant, int64) {
	t := time.Now()
	monotonic := t.Sub(origin)
	wall := t.UnixNano()
	skew := time.Duration(wall) - monotonic
	c := calibrated.Load()
	if c == nil || (skew-c.skew).Abs() > skewTolerance {
		c = calibrate(skew)
	}
	wallMillis := (wall + wallOffset.Load()) / int64(time.Millisecond)
	return Instant(monotonic + c.boot), wallMillis
}

func calibrate(skew time.Duration) *calibration {
	for {
		var boot unix.Timespec
		before := time.Since(origin)
		err := unix.ClockGettime(unix.CLOCK_BOOTTIME, &boot)
		if err != nil {
			panic("clock: CLOCK_BOOTTIME: " + err.Error())
		}
		// A thread that was preempted between the readings would put its pause into the offset.
		if time.Since(origin)-before > skewTolerance {
			continue
		}
		c := &calibration{skew: skew, boot: time.Duration(boot.Nano()) - before}
		if old := calibrated.Load(); old != nil {
			c.boot = max(c.boot, old.boot) // The noise of a reading must not set the clock back.
		}
		calibrated.Store(c)
		return c
	}
}
