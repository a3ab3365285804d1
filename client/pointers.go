package client

import (
	"math/bits"
	"sync/atomic"

	"github.com/hydradb/hydradb/internal/layout"
)

const pointerWays = 4

// pointerCache remembers where keys were, in sets of four words that have the form of index slots. An entry
// is only a guess at an address in whichever window is current, and the item there has to prove itself,
// so the cache needs no lock and no invalidation.
type pointerCache []atomic.Uint64

func newPointerCache(entries int) pointerCache {
	if entries == 0 {
		return nil
	}
	return make(pointerCache, max(1<<bits.Len(uint(entries-1)), pointerWays))
}

// entry returns the word that holds the pointer of a hash, or else the one that should, and the pointer.
func (c pointerCache) entry(hash uint64) (*atomic.Uint64, layout.Pointer) {
	if c == nil {
		return nil, 0
	}
	set := c[int(hash*pointerWays)&(len(c)-1):][:pointerWays]
	spare := &set[hash>>30%pointerWays]
	for i := range set {
		if slot := layout.Slot(set[i].Load()); slot == 0 {
			spare = &set[i]
		} else if slot.Matches(hash) {
			return &set[i], slot.Pointer()
		}
	}
	return spare, 0
}

// remember stores the pointer of a hash, or forgets it for 0.
func (c pointerCache) remember(hash uint64, p layout.Pointer) {
	if entry, known := c.entry(hash); entry != nil && known != p {
		if p == 0 {
			entry.Store(0)
		} else {
			entry.Store(uint64(layout.NewSlot(hash, p)))
		}
	}
}
