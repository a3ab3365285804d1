package driver

import (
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
	SharingErr, AttachErr      error
}

// stripe is counts that mostly one core writes.
type stripe struct {
	reads   [verbs.RDMA + 1][ByMessage + 1]atomic.Uint64
	invalid atomic.Uint64
}

func (s *stripe) add(provider verbs.Provider, by Path) { s.reads[provider][by].Add(1) }

type counts struct {
	stripes    [32]stripe
	handedOut  atomic.Uint32
	retries    atomic.Uint64
	reported   atomic.Uint64
	told       atomic.Uint64 // of the one-sided reads, to the nodes
	attachErr  atomic.Pointer[error]
	sharingErr error
}

func (c *counts) nextStripe() *stripe { return &c.stripes[c.handedOut.Add(1)%uint32(len(c.stripes))] }

// untold returns the one-sided reads since its last call.
func (c *counts) untold() int64 {
	var all uint64
	for i := range c.stripes {
		for _, provider := range []verbs.Provider{verbs.SHM, verbs.RDMA} {
			all += c.stripes[i].reads[provider][ByPointer].Load() + c.stripes[i].reads[provider][ByIndex].Load()
		}
	}
	if told := c.told.Load(); all > told && c.told.CompareAndSwap(told, all) {
		return int64(all - told)
	}
	return 0
}

// Counts adds up the stripes.
func (c *Client) Counts() Counts {
	sum := Counts{Retries: c.counts.retries.Load(), Reported: c.counts.reported.Load(), SharingErr: c.counts.sharingErr}
	if err := c.counts.attachErr.Load(); err != nil {
		sum.AttachErr = *err
	}
	for i := range c.counts.stripes {
		s := &c.counts.stripes[i]
		sum.Invalid += s.invalid.Load()
		for provider := range s.reads {
			for by := range s.reads[provider] {
				sum.Reads[provider][by] += s.reads[provider][by].Load()
			}
		}
	}
	return sum
}
