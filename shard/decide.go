package shard

import (
	"math"
	"slices"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// decide turns r, a Put of the old content, into what the request asks for: a Note if that is no change.
func (s *Store) decide(req *wire.Request, old *state, r *record.Record, reply *wire.Reply) wire.Status {
	switch flags := req.Flags; {
	case len(req.Key) > layout.MaxKey || len(req.Value) > layout.MaxValue:
		return wire.TooLarge
	case old.exists && !req.Changes(old.Type):
		return wire.WrongType
	case flags&wire.IfAbsent != 0 && old.exists:
		return wire.Exists
	case flags&(wire.IfPresent|wire.IfVersion) != 0 && !old.exists:
		return wire.NotFound
	case flags&wire.IfVersion != 0 && old.version != record.Position(req.B):
		return wire.VersionMismatch
	}
	switch req.Op {
	case wire.OpSet:
		r.Type = layout.String
		r.Value = req.Value
		r.Cost = req.Cost
		if req.Flags&wire.WantHash != 0 {
			r.Type = layout.Hash
			if !s.fields.distinct(req.Value) {
				return wire.Malformed
			}
		}
		if req.Flags&wire.KeepTTL != 0 {
			return wire.OK
		}
		return s.setExpiry(req, r)
	case wire.OpDelete, wire.OpExpire:
		if !old.exists {
			return wire.NotFound
		}
		if req.Op == wire.OpExpire {
			return s.setExpiry(req, r)
		}
		r.Kind = record.Delete
		r.Content = layout.Content{}
		return wire.OK
	case wire.OpSetRange:
		return s.setRange(req, r)
	case wire.OpIncr, wire.OpIncrFloat:
		sum, status := s.add(req, old.Value, old.exists, req.Value, r, reply)
		r.Value = sum
		return status
	case wire.OpHSet, wire.OpHDel:
		return s.editHash(req, req.Value, r)
	case wire.OpHIncr, wire.OpHIncrFloat:
		return s.addToField(req, r, reply)
	default:
		return wire.Malformed
	}
}

// setExpiry turns r into a Delete if the time has come already.
func (s *Store) setExpiry(req *wire.Request, r *record.Record) wire.Status {
	const never = math.MaxInt64
	current := r.Expiry
	wanted := req.A
	if current == 0 {
		current = never
	}
	switch {
	case req.Flags&wire.At != 0:
		wanted = min(wanted, layout.MaxExpiry-s.lead()) + s.lead()
	case wanted < 0:
		return wire.Malformed
	case wanted == 0:
		wanted = never
	default:
		wanted = s.clock + min(wanted, layout.MaxExpiry-s.clock)
	}
	switch flags := req.Flags; {
	case flags&wire.IfLasting != 0 && current != never, flags&wire.IfExpiring != 0 && current == never,
		flags&wire.IfLater != 0 && wanted <= current, flags&wire.IfSooner != 0 && wanted >= current:
		return wire.Unmet
	case wanted == never:
		r.Expiry = 0
	case wanted <= s.clock:
		r.Kind = record.Delete
		r.Content = layout.Content{}
	default:
		r.Expiry = wanted
	}
	return wire.OK
}

func (s *Store) setRange(req *wire.Request, r *record.Record) wire.Status {
	offset := req.A
	r.Result = int64(len(r.Value))
	switch {
	case offset == wire.AtEnd:
		offset = r.Result
	case offset < 0:
		return wire.Malformed
	case len(req.Value) == 0:
		r.Kind = record.Note
		return wire.OK
	}
	if offset > int64(layout.MaxValue-len(req.Value)) {
		return wire.TooLarge
	}
	size := max(len(r.Value), int(offset)+len(req.Value))
	s.buffer = slices.Grow(s.scratch(), size)[:size]
	clear(s.buffer[copy(s.buffer, r.Value):])
	copy(s.buffer[offset:], req.Value)
	r.Value = s.buffer
	r.Result = int64(size)
	return wire.OK
}
