package shard

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// One step ends when it has looked at this many chunks, or at this many bytes.
	moveChunks = 512
	moveBytes  = 1 << 20
	// movePause leaves most of the worker's time to requests, unless those wait for the reshaper.
	movePause = 500 * time.Microsecond
	// wasteDelay is how long waste is left alone below the limit, in case new items fill it.
	wasteDelay = time.Second
	// A store is far over its limit once its resident memory exceeds the limit by this fraction and these bytes.
	overshootDivisor = 4
	overshootBytes   = 2 << 20
)

// reshaper gives wasted memory back to the system. It picks a wasteful segment, has the arena drain it, and moves the
// items and overflow buckets out of it. No value changes, so each copy does this by itself, without the log.
type reshaper struct {
	table *table

	wastefulSince clock.Instant // 0 while the arena's waste is tolerable
	candidate     int           // the number of the segment that it has last considered
	// lowWater is the least resident memory since the limit was last lowered. While the store comes down to its new
	// limit, writers are held to this mark instead.
	lowWater int64

	source   *segment      // the segment that it is emptying, or nil
	page     int           // the page of source that it has come to
	chunk    int           // the next chunk of the slab that starts at that page
	nextMove clock.Instant // the end of the pause after the last step
}

func (r *reshaper) reset() { *r = reshaper{table: r.table} }

func (r *reshaper) noteLoweredLimit() { r.lowWater = r.table.resident() }

// holdsWriters reports whether writes that make the store grow must wait for memory to go back.
func (r *reshaper) holdsWriters() bool { return r.farOver(max(r.table.budget.limit, r.lowWater)) }

// farOver reports whether the store is far over a limit, and waiting would help because memory is on its way back.
func (r *reshaper) farOver(limit int64) bool {
	t := r.table
	if t.resident()-overshootBytes-limit/overshootDivisor <= limit {
		return false
	}
	return t.arena.draining > 0 || t.regions.retiredBytes > 0 || t.arena.wasteful()
}

// step does a bounded piece of work, and returns when to call it again.
func (r *reshaper) step(now clock.Instant) clock.Instant {
	t := r.table
	if r.lowWater > t.budget.limit {
		r.lowWater = min(r.lowWater, t.resident())
	}
	switch {
	case t.leases.bytes > 0 && r.farOver(t.budget.limit):
		// A single dead item under lease keeps a whole segment from going back.
		for i := 0; i < moveChunks && t.leases.bytes > 0; i++ {
			t.leases.breakOne()
		}
		return now
	case r.source != nil:
		return r.continueDrain(now)
	default:
		return r.maybeBeginDrain(now)
	}
}

// maybeBeginDrain considers the next segment in turn, if the arena has been wasteful for long enough.
func (r *reshaper) maybeBeginDrain(now clock.Instant) (next clock.Instant) {
	t := r.table
	if !t.arena.wasteful() {
		r.wastefulSince = 0
		return clock.Never
	}
	if r.wastefulSince == 0 {
		r.wastefulSince = now
	}
	due := r.wastefulSince.Add(wasteDelay)
	if now < due && t.resident() <= t.budget.limit {
		return due
	}
	r.candidate = (r.candidate + 1) % len(t.arena.segments)
	if t.arena.worthDraining(r.candidate) {
		r.source = t.arena.segments[r.candidate]
		r.page = 0
		r.chunk = 0
		t.arena.drain(r.candidate)
	}
	return now
}

func (r *reshaper) continueDrain(now clock.Instant) (next clock.Instant) {
	if now < r.nextMove && !r.holdsWriters() {
		return r.nextMove
	}
	r.nextMove = now.Add(movePause)
	if err := r.moveSome(); err != nil {
		return now.Add(upkeepInterval) // there is no memory to move to
	}
	return now
}

// moveSome goes on through the chunks of the source.
func (r *reshaper) moveSome() error {
	bytes := 0
	for i := 0; i < moveChunks && bytes < moveBytes; i++ {
		if r.page == r.source.pages() {
			r.source = nil
			break
		}
		slab := r.source.owners[r.page]
		startsHere := slab != nil && slab.page == r.page
		if !startsHere || r.chunk == slab.untouched {
			r.page++
			r.chunk = 0
			continue
		}
		if err := r.moveChunk(slab.pointer(r.chunk)); err != nil {
			return err
		}
		r.chunk++
		bytes += slab.class.Size()
	}
	return nil
}

// moveChunk moves the item or the overflow bucket in a chunk, if it has one. An item's old chunk stays for its lease.
func (r *reshaper) moveChunk(from layout.Pointer) error {
	if from.Class() == layout.BucketClass {
		return r.table.index.moveOverflow(from)
	}
	return r.table.move(from)
}
