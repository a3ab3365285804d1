package diskhealth

import (
	"time"

	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// A disk hangs once writes have waited for this long, and none has ended. A disk that is merely slow ends some.
const hangSilences = 3

// Write stands for a write that is under way.
type Write struct {
	hangsBefore uint64 // how many hangs had been declared when it began
}

// hangDetector tells a disk that hangs from one that is slow.
//
// The writes that are pending when a hang is declared are overdue, and the hang lasts until all of them have ended.
// If any write could end it, a disk that takes new writes while an old one is stuck would count as good.
type hangDetector struct {
	// limit is how long writes may stall.
	limit time.Duration
	// longestGap is the most that the time between two checks counts for. A longer gap means that the process was
	// frozen or starved, which is not the disk's doing.
	longestGap time.Duration

	// pending counts the writes that are under way.
	pending int
	// overdue counts those of them that began before the latest hang was declared.
	overdue int
	// hangs counts the hangs that have been declared.
	hangs uint64
	// stalled is for how long writes have been pending without any ending, as counted up to countedUntil.
	stalled      time.Duration
	countedUntil clock.Instant
}

func (h *hangDetector) began(now clock.Instant) Write {
	if h.pending == 0 {
		h.countedUntil = now
	}
	h.pending++
	return Write{hangsBefore: h.hangs}
}

func (h *hangDetector) ended(now clock.Instant, write Write) {
	h.pending--
	if write.hangsBefore < h.hangs {
		h.overdue--
	}
	invariant.Check(0 <= h.overdue && h.overdue <= h.pending, "each write ends once, and overdue writes are pending")
	h.stalled = 0
	h.countedUntil = now
}

// check declares a hang if writes have stalled for too long.
func (h *hangDetector) check(now clock.Instant) {
	if h.pending == 0 || h.hung() {
		return
	}
	h.stalled += min(now.Sub(h.countedUntil), h.longestGap)
	h.countedUntil = now
	if h.stalled >= h.limit {
		h.hangs++
		h.overdue = h.pending
	}
}

func (h *hangDetector) hung() bool { return h.overdue > 0 }
