package shard

import (
	"time"

	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/mem"
	"github.com/hydradb/hydradb/verbs"
)

// Region is zeroed memory that clients can attach by its key.
type Region interface {
	Key() verbs.Key
	Bytes() []byte
	// Prepare hints that a range which has never been used is about to be filled.
	Prepare(from, to int)
	Close()
}

// Allocator provides regions.
type Allocator func(size int) (Region, error)

// regions takes the segments of the arena and the index from the system, and gives them back.
//
// A READ of a closed region breaks an RDMA connection. So a region is first retired, which takes it out of the layout,
// and is closed only when the serving leases that came with the earlier layouts have run out.
type regions struct {
	allocate Allocator
	writers  Writers // provides the arena's segments under direct SET, and is otherwise nil
	layout   uint32  // counts the changes to the set of regions, so that clients know when to ask for it again

	grace        time.Duration // how long a retired region stays open
	retired      mem.Queue[retiredRegion]
	retiredBytes int64 // how much of the retired regions the system backs
}

type retiredRegion struct {
	Region
	resident int64
	closeAt  clock.Instant // 0 until maybeClose has seen the region
}

func (r *regions) addIndexSegment(size int) (Region, error) { return r.add(r.allocate, size) }

func (r *regions) addDataSegment(size int) (Region, error) {
	if r.writers != nil {
		return r.add(r.writers.Allocate, size)
	}
	return r.add(r.allocate, size)
}

func (r *regions) add(allocate Allocator, size int) (Region, error) {
	region, err := allocate(size)
	if err == nil {
		r.layout++
	}
	return region, err
}

// retire takes over a region that is no longer in use, of which the system backs resident bytes.
func (r *regions) retire(region Region, resident int64) {
	r.layout++
	r.retiredBytes += resident
	r.retired.Push(retiredRegion{Region: region, resident: resident})
}

// maybeClose closes the oldest retired region if its grace is over, and returns when to call it again.
func (r *regions) maybeClose(now clock.Instant) clock.Instant {
	if r.retired.Len() == 0 {
		return clock.Never
	}
	for i := r.retired.Len() - 1; i >= 0 && r.retired.At(i).closeAt == 0; i-- {
		r.retired.At(i).closeAt = now.Add(r.grace)
	}
	if closeAt := r.retired.At(0).closeAt; now < closeAt {
		return closeAt
	}
	r.closeOldest()
	return now
}

func (r *regions) closeOldest() {
	oldest := r.retired.Pop()
	oldest.Close()
	r.retiredBytes -= oldest.resident
}

// reset closes the retired regions at once, and begins a new layout.
func (r *regions) reset() {
	for r.retired.Len() > 0 {
		r.closeOldest()
	}
	r.layout++
}
