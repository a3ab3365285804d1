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

// regions takes the segments of arena and index from the system, and gives them back.
type regions struct {
	allocate Allocator
	layout   uint32 // counts the changes

	// A READ of a closed region breaks an RDMA connection, so a retired one stays for this long: until the
	// serving leases of the layouts that had it are over.
	grace        time.Duration
	retired      mem.Queue[retiredRegion]
	retiredBytes int64
}

type retiredRegion struct {
	Region
	resident int64
	until    clock.Instant // 0 until release has seen it
}

func (r *regions) add(allocate Allocator, size int) (Region, error) {
	region, err := allocate(size)
	if err == nil {
		r.layout++
	}
	return region, err
}

func (r *regions) retire(region Region, resident int64) {
	r.layout++
	r.retiredBytes += resident
	r.retired.Push(retiredRegion{Region: region, resident: resident})
}

// release closes one region whose grace is over, and returns when to call it again.
func (r *regions) release(now clock.Instant) clock.Instant {
	if r.retired.Len() == 0 {
		return clock.Never
	}
	for i := r.retired.Len() - 1; i >= 0 && r.retired.At(i).until == 0; i-- {
		r.retired.At(i).until = now.Add(r.grace)
	}
	if until := r.retired.At(0).until; now < until {
		return until
	}
	r.closeFirst()
	return now
}

func (r *regions) closeFirst() {
	first := r.retired.Pop()
	first.Close()
	r.retiredBytes -= first.resident
}
