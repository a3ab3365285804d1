package driver

import (
	"math"
	"sync/atomic"

	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/verbs"
)

// Path is a way to answer a read.
type Path int

// The paths.
const (
	ByPointer Path = iota // one READ, through a cached remote pointer
	ByIndex               // a READ of the key's bucket, and then of its item
	ByMessage             // the node has looked the key up
)

// Counts are those of a client since Dial.
type Counts struct {
	Reads    [verbs.RDMA + 1][ByMessage + 1]uint64 // by provider and path
	Invalid  uint64                                // cached pointers that led to a dead or different item
	Retries  uint64                                // attempts after a request's first
	Reported uint64                                // keys in access reports
	Direct   uint64                                // direct SETs
	Quorum   uint64                                // reads that two copies answered
	Expired  uint64                                // cached pointers that were dropped behind the expiration bar

	SharingErr  error // why the pointers are private, although they were to be shared
	AttachErr   error // why a segment of a node's memory could last not be attached
	FallbackErr error // why a connection last had to do without RDMA, although both ends have a device
}

// counts is what the parts of a client count. What changes with every read is spread over stripes, so that cores do
// not contend for one cache line.
type counts struct {
	stripes [32]stripe
	// stripesHandedOut picks the stripe for the next [itemReader].
	stripesHandedOut atomic.Uint32

	retries  atomic.Uint64
	reported atomic.Uint64

	// readsTold and setsTold are the totals of one-sided reads and of direct SETs that nodes have been told of.
	readsTold atomic.Uint64
	setsTold  atomic.Uint64

	attachErr   atomic.Pointer[error]
	fallbackErr atomic.Pointer[error]
	sharingErr  error // set only by Dial
}

// stripe is a part of the counts that mostly one core writes. Its fields are those of [Counts].
type stripe struct {
	reads   [verbs.RDMA + 1][ByMessage + 1]atomic.Uint64
	invalid atomic.Uint64
	direct  atomic.Uint64
	quorum  atomic.Uint64
	expired atomic.Uint64
}

func (s *stripe) countRead(provider verbs.Provider, path Path) { s.reads[provider][path].Add(1) }

func (c *counts) nextStripe() *stripe {
	turn := c.stripesHandedOut.Add(1)
	return &c.stripes[turn%uint32(len(c.stripes))]
}

func (c *counts) sum() Counts {
	sum := Counts{Retries: c.retries.Load(), Reported: c.reported.Load(), SharingErr: c.sharingErr}
	if err := c.attachErr.Load(); err != nil {
		sum.AttachErr = *err
	}
	if err := c.fallbackErr.Load(); err != nil {
		sum.FallbackErr = *err
	}
	for i := range c.stripes {
		s := &c.stripes[i]
		sum.Invalid += s.invalid.Load()
		sum.Direct += s.direct.Load()
		sum.Quorum += s.quorum.Load()
		sum.Expired += s.expired.Load()
		for provider := range s.reads {
			for path := range s.reads[provider] {
				sum.Reads[provider][path] += s.reads[provider][path].Load()
			}
		}
	}
	return sum
}

// takeUntold returns the one-sided reads and the direct SETs since its last call. A node cannot count those by itself,
// so they go along with each renewal of a lease.
func (c *counts) takeUntold() wire.OneSidedCounts {
	sum := c.sum()
	var reads uint64
	for _, provider := range []verbs.Provider{verbs.SHM, verbs.RDMA} {
		reads += sum.Reads[provider][ByPointer] + sum.Reads[provider][ByIndex]
	}
	var untold wire.OneSidedCounts
	untold.Reads = advanceTo(&c.readsTold, reads)
	untold.DirectSets = advanceTo(&c.setsTold, sum.Direct)
	return untold
}

// advanceTo raises a count to total, and returns by how much. If another goroutine gets there first, it returns 0.
func advanceTo(told *atomic.Uint64, total uint64) uint32 {
	before := told.Load()
	if total <= before {
		return 0
	}
	advanced := told.CompareAndSwap(before, total)
	if !advanced {
		return 0
	}
	return uint32(min(total-before, math.MaxInt32))
}
