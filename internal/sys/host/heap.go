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
	// urgentReleaseInterval lets a copy whose fill is paused learn soon whether garbage was all that was in its way.
	urgentReleaseInterval = 500 * time.Millisecond
)

// Heap keeps garbage from using up the reserve. By default Go lets its heap double between two collections.
type Heap struct {
	frugal    bool
	percent   int // to go back to
	released  time.Time
	releasing atomic.Bool
}

// Follow takes the memory that is nearest to its limit. It acts before any data is evicted or refused.
func (h *Heap) Follow(nearest Memory) {
	reserve := Reserve(nearest.Limit)
	switch {
	case !h.frugal && nearest.Available < 2*reserve:
		h.frugal = true
		h.percent = debug.SetGCPercent(frugalPercent)
	case h.frugal && nearest.Available > reserve*9/4:
		h.frugal = false
		debug.SetGCPercent(h.percent)
	}
	interval := releaseInterval
	if nearest.Available < endOf(Critical, nearest.Limit) {
		interval = urgentReleaseInterval
	}
	if nearest.Available < threshold(Tight, nearest.Limit) && time.Since(h.released) > interval {
		h.release()
	}
}

// release does not wait, since the caller has to go on reading.
func (h *Heap) release() {
	h.released = time.Now()
	if h.releasing.CompareAndSwap(false, true) {
		go func() {
			debug.FreeOSMemory()
			h.releasing.Store(false)
		}()
	}
}
