package cpu

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/mem"
)

const (
	// A yield that takes longer than this has let another thread run, and the core then counts as contended
	// for a while: the kernel passes most offers over even so.
	bareYield     = 5 * time.Microsecond
	contendedTime = 2 * time.Millisecond

	looksPerYield = 32

	// The kernel gives a thread that yields its fair share all the same. So on a contended core, spinning
	// must pay: each find earns about the yields that a waking would have cost.
	yieldsPerFind = 12
	maxCredit     = 256
)

var origin = time.Now()

// Yield lets another thread have this core.
func Yield() { _, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) }

// Spinner paces a poller. It yields the core between looks, so that spinning cannot starve the process that
// it waits for. But a yield takes as long as a message does, so it yields less while nobody takes the offer.
type Spinner struct {
	looksLeft      int
	contendedUntil time.Duration
	credit         int // yields
}

// Wait comes between two looks, and reports whether it has yielded.
func (s *Spinner) Wait() (yielded bool) {
	if s.looksLeft > 0 {
		s.looksLeft--
		mem.Pause()
		return false
	}
	s.Yield()
	return true
}

// Yield yields at once, and reports whether the cores are contended.
func (s *Spinner) Yield() (contended bool) {
	began := time.Since(origin)
	Yield()
	now := time.Since(origin)
	if now-began > bareYield {
		s.contendedUntil = now + contendedTime
	}
	contended = now < s.contendedUntil
	if contended {
		s.credit = max(s.credit-1, -yieldsPerFind)
	} else {
		s.looksLeft = looksPerYield
	}
	return contended
}

// Tired reports whether the poller should sleep, because others need the time that it spends.
func (s *Spinner) Tired() bool { return s.credit == -yieldsPerFind }

// Found tells that a look has succeeded, or that the poller has slept.
func (s *Spinner) Found() {
	s.credit = min(s.credit+yieldsPerFind, maxCredit)
	if s.looksLeft > 0 {
		s.looksLeft = looksPerYield
	}
}
