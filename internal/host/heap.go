package host

import (
	"runtime/debug"

	"github.com/hydradb/hydradb/internal/wire"
)

// frugalPercent is the GOGC of a process that is near its limit.
const frugalPercent = 20

// Heap keeps garbage from using up the reserve. By default Go lets its heap double between two collections.
type Heap struct {
	frugal  bool
	percent int // to go back to
}

// Follow takes the memory that is nearest to its limit. It acts before any data is evicted or refused.
func (h *Heap) Follow(nearest wire.Memory) {
	reserve := Reserve(nearest.Limit)
	switch {
	case !h.frugal && nearest.Available < 2*reserve:
		h.frugal = true
		h.percent = debug.SetGCPercent(frugalPercent)
		go debug.FreeOSMemory() // which takes too long for the caller
	case h.frugal && nearest.Available > 3*reserve:
		h.frugal = false
		debug.SetGCPercent(h.percent)
	}
}
