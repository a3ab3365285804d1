package shard

import (
	"maps"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// Writers is what a store needs to let clients overwrite its items.
type Writers interface {
	// Allocate provides a region that they may write.
	Allocate(size int) (Region, error)
	// Swap is a compare-and-swap in such a region, atomic with theirs. It returns what it found.
	Swap(r Region, offset int, compare, swap uint64) uint64
	// Gone reports whether a writer can certainly write no more.
	Gone(writer uint32) bool
}

// direct is what a store with direct SET has beside its items; any other has a nil one. Its rules:
//
//   - A client locks only an open item. The store closes an item before it decides by its value or copies it, so
//     all else in this package sees items that never change.
//   - A guardian changes only by Swap, and its place never holds anything else: slabs keep their class until their
//     segment goes. Versions never repeat, so a client that resumes after any pause cannot lock another item.
//   - A key whose lock is in the way is dropped, without a record. Only an item that no other copy has can be locked.
type direct struct {
	Writers
	patience time.Duration // with a lock
	alone    bool          // no other copy follows the log

	stalled map[layout.Pointer]stall
	aside   []layout.Pointer // chunks with a revoked lock
	nextDue clock.Instant
	locked  []layout.Pointer // found by a walk, which must not change the index
}

// stall is a lock that a request has met.
type stall struct {
	lock  layout.Guardian
	since clock.Instant
}

// AllowDirectSet makes an empty store one whose items clients may overwrite.
func (s *Store) AllowDirectSet(w Writers) {
	s.direct = &direct{Writers: w, stalled: map[layout.Pointer]stall{}}
	s.Reset()
}

// change swaps in what next makes of an item's guardian, and returns the one that this was. A client can get ahead of
// it only until the item's versions run out.
func (s *Store) change(p layout.Pointer, next func(layout.Guardian) layout.Guardian) layout.Guardian {
	for g := s.arena.item(p).Guardian(); ; {
		wanted := next(g)
		if wanted == g {
			return g
		}
		found := layout.Guardian(s.direct.Swap(s.arena.segments[p.Segment()].region, p.Offset(), uint64(g), uint64(wanted)))
		if found == g {
			return g
		}
		g = found
	}
}

// seize closes an item unless it is locked, and returns the guardian that it had.
func (s *Store) seize(p layout.Pointer) layout.Guardian {
	return s.change(p, func(g layout.Guardian) layout.Guardian {
		if g.State() == layout.Open {
			return g.With(layout.Live)
		}
		return g
	})
}

func (s *Store) setGuardian(p layout.Pointer, g layout.Guardian) {
	s.change(p, func(layout.Guardian) layout.Guardian { return g })
}

// publishDirect opens a new item, unless a later write rests on its value or another copy would miss its changes.
func (s *Store) publishDirect(p layout.Pointer, r *record.Record, hash uint64) {
	state := layout.Live
	if newest := s.pending.ofKey(r.Key, hash); s.direct.alone && newest != nil && newest.Position == r.Position {
		state = layout.Open
	}
	s.setGuardian(p, layout.NewGuardian(uint64(r.Position), state))
}

// killDirect reports whether the chunk can be freed. One that is locked is set aside.
func (s *Store) killDirect(p layout.Pointer) (free bool) {
	was := s.change(p, func(g layout.Guardian) layout.Guardian {
		if g.State() == layout.Locked {
			return g.Revoked()
		}
		return g.With(layout.Dead)
	})
	if was.State() == layout.Locked {
		s.direct.aside = append(s.direct.aside, p)
	}
	return was.State() != layout.Locked
}

// claim closes a key's item, if it has one, and returns its guardian. That is a lock if the request should wait.
func (s *Store) claim(key []byte, hash uint64) (layout.Pointer, layout.Guardian) {
	at, ok := s.index.find(key, hash)
	if !ok {
		return 0, 0
	}
	d, p := s.direct, at.pointer()
	g := s.seize(p)
	switch met := d.stalled[p]; {
	case g.State() != layout.Locked:
	case d.Gone(g.Writer()) || (met.lock == g && s.now.Sub(met.since) >= d.patience):
		s.delete(key)
		return 0, 0
	case met.lock != g:
		d.stalled[p] = stall{g, s.now}
	}
	return p, g
}

func (s *Store) claimForWrite(key []byte, hash uint64) bool {
	_, g := s.claim(key, hash)
	return g.State() != layout.Locked
}

// getDirect is get for an item that may change as soon as it is open again.
func (s *Store) getDirect(req *wire.Request, hash uint64, log Log, reply *wire.Reply) (after record.Position) {
	p, g := s.claim(req.Key, hash)
	if g.State() == layout.Locked {
		reply.Status = wire.Busy
		return 0
	}
	after = s.get(req, hash, log, reply)
	if g.State() == layout.Open {
		s.buffer = append(s.scratch(), reply.Value...)
		reply.Value = s.buffer
		s.setGuardian(p, g)
	}
	return after
}

// moveDirect is move: the new item is open if the old one was.
func (s *Store) moveDirect(from layout.Pointer) error {
	old := s.arena.item(from)
	g := s.seize(from)
	if g.State() == layout.Locked && g != g.Revoked() {
		s.delete(old.Key())
	}
	if g.State()&layout.Live == 0 {
		return nil
	}
	to, err := s.arena.take(from.Class())
	if err != nil {
		return err
	}
	item := s.arena.item(to)
	hash := layout.HashKey(old.Key())
	content := old.Content()
	item.Fill(old.Key(), &content, old.Version(), s.seed, to)
	if s.trailer > 0 {
		item.SetStamp(old.Stamp())
	}
	at, _ := s.index.find(old.Key(), hash)
	s.replace(at, hash, to)
	s.setGuardian(to, g)
	s.reshaping.moves++
	return nil
}

// seizeForCopy reports whether a walk may copy an item. If not, dropLocked must follow that walk.
func (s *Store) seizeForCopy(p layout.Pointer) bool {
	if s.direct == nil || s.seize(p).State() != layout.Locked {
		return true
	}
	s.direct.locked = append(s.direct.locked, p)
	return false
}

func (s *Store) dropLocked() {
	for d := s.direct; d != nil && len(d.locked) > 0; d.locked = d.locked[1:] {
		s.delete(s.arena.item(d.locked[0]).Key())
	}
}

// recoverChunks frees those whose writers have let go or are gone, and returns when to call it again. One in a
// draining segment need not wait, since nothing is ever put there again.
func (s *Store) recoverChunks(now clock.Instant) clock.Instant {
	d := s.direct
	if len(d.aside)+len(d.stalled) == 0 {
		return clock.Never
	}
	if now >= d.nextDue {
		d.nextDue = now.Add(upkeepInterval)
		maps.DeleteFunc(d.stalled, func(_ layout.Pointer, met stall) bool { return now.Sub(met.since) > 4*d.patience+time.Second })
		d.aside = slices.DeleteFunc(d.aside, func(p layout.Pointer) bool {
			g := s.arena.item(p).Guardian()
			if g.State() == layout.Locked && !d.Gone(g.Writer()) && !s.arena.segments[p.Segment()].draining {
				return false
			}
			s.setGuardian(p, 0)
			s.arena.give(p)
			return true
		})
	}
	return d.nextDue
}
