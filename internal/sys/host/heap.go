package host

import (
	"runtime/debug"
	"sync/atomic"
	"time"
)

const (
	// frugalPercent is the GOGC of a process that is near its limit.
	frugalPercent = 20
	// releaseInterval is how often it then gives its garbage back. An idle process would keep that for minutes.
	releaseInterval = 3 * time.Second
	// urgentReleaseInterval applies while snapshots are paused, so that they go on soon if only garbage was in the way.
	urgentReleaseInterval = 500 * time.Millisecond
)

// Heap keeps garbage from using up the reserve. By default Go lets its heap double between two collections.
type Heap struct {
	frugal       bool        // GOGC is frugalPercent
	usualPercent int         // the GOGC to go back to
	released     time.Time   // when garbage was last given back
	releasing    atomic.Bool // a goroutine is giving it back now
}

// Follow takes each reading of the memory that is nearest to its limit, from one goroutine. It acts before any data is
// evicted or refused.
func (h *Heap) Follow(nearest Memory) {
	reserve := Reserve(nearest.Limit)
	switch {
	case !h.frugal && nearest.Available < 2*reserve:
		h.frugal = true
		h.usualPercent = debug.SetGCPercent(frugalPercent)
	case h.frugal && nearest.Available > reserve*9/4:
		h.frugal = false
		debug.SetGCPercent(h.usualPercent)
	}
	interval := releaseInterval
	if nearest.Available < endOf(Critical, nearest.Limit) {
		interval = urgentReleaseInterval
	}
	if nearest.Available < threshold(Tight, nearest.Limit) && time.Since(h.released) > interval {
		h.maybeRelease()
	}
}

// maybeRelease gives garbage back to the system, unless that is under way. It does not wait, since the caller has to go
// on reading.
func (h *Heap) maybeRelease() {
	h.released = time.Now()
	ourTurn := h.releasing.CompareAndSwap(false, true)
	if ourTurn {
		go func() {
			debug.FreeOSMemory()
			h.releasing.Store(false)
		}()
	}
}
