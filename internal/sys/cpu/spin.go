package cpu

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/mem"
)

const (
	// bareYield is the longest that a yield takes if no other thread runs meanwhile.
	bareYield = 5 * time.Microsecond
	// contendedTime is how long a core counts as contended after a longer yield. One quick yield does not show the
	// opposite, because the kernel often returns at once even while other threads wait.
	contendedTime = 2 * time.Millisecond

	// looksPerYield is how many looks come between two yields on a core that is not contended.
	looksPerYield = 32

	// The kernel gives a thread that yields its fair share all the same. So on a contended core, spinning must pay for
	// itself. Each time that a poller finds work, it earns about as many yields as being woken would have cost.
	yieldsPerFind = 12
	maxCredit     = 256
)

// origin lets times be read from the monotonic clock alone, which is faster than time.Now.
var origin = time.Now()

// Yield lets another thread have this core.
func Yield() { _, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) }

// Spinner paces a poller: a thread that looks for work again and again. It yields the core between looks, so that
// spinning cannot starve the process that the poller waits for. But a yield takes as long as a message does, so it
// yields less often while no other thread wants the core. It belongs to one goroutine, and the zero value is ready.
type Spinner struct {
	looksLeft      int           // until the next yield
	contendedUntil time.Duration // since origin
	credit         int           // the yields on a contended core that are paid for; it goes down to -yieldsPerFind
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
