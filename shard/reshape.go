package shard

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// One step looks at so many chunks, or moves so many bytes.
	moveChunks = 512
	moveBytes  = 1 << 20
	// movePause leaves most of the worker's time to requests, unless those wait for the reshaping.
	movePause = 500 * time.Microsecond
	// Below the limit, waste is left alone for this long, in case new items fill it.
	wastePatience = time.Second
	// Writes wait for the reshaping once the resident memory is over the limit by a quarter and this.
	overdraft = 2 << 20
)

// reshaping moves what is live out of draining segments. No value changes, so each copy does that by itself.
type reshaping struct {
	wastefulSince clock.Instant
	lastLookedAt  int   // a segment's number
	excused       int64 // the least resident memory since the limit was lowered

	from        *segment // nil between drains
	page, chunk int      // the next to look at
	nextMove    clock.Instant
	moves       uint64
}

// resident returns the bytes that the system backs for the store.
func (s *Store) resident() int64 {
	return s.arena.resident() + s.index.resident() + s.regions.retiredBytes + s.cache.resident()
}

// overdrawn reports whether the store is far over its limit, by memory that is on its way back.
func (s *Store) overdrawn() bool { return s.farOver(s.limit) }

// holdsWriters is overdrawn, except that writers need not wait for a store to come down to a limit that has been
// lowered.
func (s *Store) holdsWriters() bool { return s.farOver(max(s.limit, s.reshaping.excused)) }

func (s *Store) farOver(limit int64) bool {
	if s.resident()-overdraft-limit/4 <= limit {
		return false
	}
	return s.arena.draining > 0 || s.regions.retiredBytes > 0 || s.arena.wasteful()
}

// reshape does a bounded piece of work, and returns when to call it again.
func (s *Store) reshape(now clock.Instant) clock.Instant {
	r := &s.reshaping
	if r.excused > s.limit {
		r.excused = min(r.excused, s.resident())
	}
	if s.leases.bytes > 0 && s.overdrawn() {
		for i := 0; i < moveChunks && s.leases.bytes > 0; i++ {
			s.leases.breakOne()
		}
		return now
	}
	switch {
	case r.from != nil && now < r.nextMove && !s.holdsWriters():
		return r.nextMove
	case r.from != nil:
		r.nextMove = now.Add(movePause)
		if s.moveSome() != nil {
			return now.Add(upkeepInterval)
		}
		return now
	case !s.arena.wasteful():
		r.wastefulSince = 0
		return clock.Never
	case r.wastefulSince == 0:
		r.wastefulSince = now
	}
	if due := r.wastefulSince.Add(wastePatience); now < due && s.resident() <= s.limit {
		return due
	}
	r.lastLookedAt = (r.lastLookedAt + 1) % len(s.arena.segments)
	if s.arena.worthDraining(r.lastLookedAt) {
		r.from = s.arena.segments[r.lastLookedAt]
		r.page = 0
		r.chunk = 0
		s.arena.drain(r.lastLookedAt)
	}
	return now
}

func (s *Store) moveSome() error {
	r := &s.reshaping
	for chunks, bytes := 0, 0; chunks < moveChunks && bytes < moveBytes; chunks++ {
		if r.page == len(r.from.owners) {
			r.from = nil
			break
		}
		slab := r.from.owners[r.page]
		if slab == nil || slab.page != r.page || r.chunk == slab.untouched {
			r.page = r.page + 1
			r.chunk = 0
			continue
		}
		if err := s.move(slab.pointer(r.chunk)); err != nil {
			return err
		}
		r.chunk++
		bytes += slab.class.Size()
	}
	return nil
}

// move puts a chunk's item or bucket elsewhere, if it has one. The old chunk of an item stays for its lease.
func (s *Store) move(from layout.Pointer) error {
	if from.Class() == layout.BucketClass {
		return s.index.moveOverflow(from)
	}
	if s.direct != nil {
		return s.moveDirect(from)
	}
	old := s.arena.item(from)
	if !old.Live() {
		return nil
	}
	to, err := s.arena.take(from.Class())
	if err != nil {
		return err
	}
	item := s.arena.item(to)
	hash := layout.HashKey(old.Key())
	item.CopyFrom(old, s.seed, to)
	at, _ := s.index.find(old.Key(), hash)
	s.replace(at, hash, to)
	item.Publish()
	s.reshaping.moves++
	return nil
}
