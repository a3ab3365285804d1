package driver

import (
	"math"
	"sync/atomic"

	"github.com/hydradb/hydradb/verbs"
)

// Path is a way to answer a read.
type Path int

// The paths.
const (
	ByPointer Path = iota
	ByIndex
	ByMessage
)

// Counts are those of a client since Dial.
type Counts struct {
	Reads                      [verbs.RDMA + 1][ByMessage + 1]uint64
	Invalid, Retries, Reported uint64
	Direct, Quorum, Expired    uint64
	SharingErr, AttachErr      error
}

// stripe is counts that mostly one core writes.
type stripe struct {
	reads                            [verbs.RDMA + 1][ByMessage + 1]atomic.Uint64
	invalid, direct, quorum, expired atomic.Uint64
}

func (s *stripe) add(provider verbs.Provider, by Path) { s.reads[provider][by].Add(1) }

type counts struct {
	stripes             [32]stripe
	handedOut           atomic.Uint32
	retries             atomic.Uint64
	reported            atomic.Uint64
	toldReads, toldSets atomic.Uint64 // to the nodes
	attachErr           atomic.Pointer[error]
	sharingErr          error
}

func (c *counts) nextStripe() *stripe { return &c.stripes[c.handedOut.Add(1)%uint32(len(c.stripes))] }

// untold returns the one-sided reads and the direct SETs since its last call, as OpLease takes them.
func (c *counts) untold() int64 {
	var reads, sets uint64
	for i := range c.stripes {
		s := &c.stripes[i]
		sets += s.direct.Load()
		for _, provider := range []verbs.Provider{verbs.SHM, verbs.RDMA} {
			reads += s.reads[provider][ByPointer].Load() + s.reads[provider][ByIndex].Load()
		}
	}
	news := func(told *atomic.Uint64, all uint64) int64 {
		if old := told.Load(); all > old && told.CompareAndSwap(old, all) {
			return int64(min(all-old, math.MaxInt32))
		}
		return 0
	}
	return news(&c.toldSets, sets)<<32 | news(&c.toldReads, reads)
}

// Counts adds up the stripes.
func (c *Client) Counts() Counts {
	sum := Counts{Retries: c.counts.retries.Load(), Reported: c.counts.reported.Load(), SharingErr: c.counts.sharingErr}
	if err := c.counts.attachErr.Load(); err != nil {
		sum.AttachErr = *err
	}
	for i := range c.counts.stripes {
		s := &c.counts.stripes[i]
		sum.Invalid, sum.Direct = sum.Invalid+s.invalid.Load(), sum.Direct+s.direct.Load()
		sum.Quorum, sum.Expired = sum.Quorum+s.quorum.Load(), sum.Expired+s.expired.Load()
		for provider := range s.reads {
			for by := range s.reads[provider] {
				sum.Reads[provider][by] += s.reads[provider][by].Load()
			}
		}
	}
	return sum
}
