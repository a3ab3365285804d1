package shard

import (
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// Log takes a primary's records.
type Log interface {
	// Append gives the record its position, and points its key and value at bytes that last until it is applied.
	Append(*record.Record)
}

// state is a key as it will be once all pending records are applied.
type state struct {
	exists bool
	layout.Content
	version record.Position
	charge  int64
	after   record.Position // the pending record that makes it so, if any
}

func (s *Store) latest(key []byte, hash uint64) state {
	if r := s.pending.ofKey(key, hash); r != nil {
		if r.Kind == record.Delete {
			return state{after: r.Position}
		}
		return state{exists: true, Content: r.Content, version: r.Position, charge: s.charge(s.classFor(key, &r.Content)), after: r.Position}
	}
	if at, ok := s.index.find(key, hash); ok {
		item := s.arena.item(at.pointer())
		return state{exists: true, Content: item.Content(), version: record.Position(item.Version()), charge: s.charge(at.pointer().Class()), after: 0}
	}
	return state{}
}

// Write decides a write and logs its records. If the result is not 0, the reply must wait until that
// position has been applied. Its value is good until the next call.
func (s *Store) Write(req *wire.Request, hash uint64, log Log, reply *wire.Reply) (after record.Position) {
	if last, settled := s.recall(req, reply); settled {
		return last
	}
	if s.pending.queue.Len() >= maxPending || (s.direct != nil && !s.claimForWrite(req.Key, hash)) {
		reply.Status = wire.Busy
		return 0
	}
	old := s.latest(req.Key, hash)
	if old.exists && s.expired(old.Expiry) {
		old = state{after: s.discard(log, req.Key, hash, old.charge)}
	}

	r := record.Record{Kind: record.Put, Key: req.Key, Content: old.Content}
	status := s.decide(req, &old, &r, reply)
	if req.Flags&wire.Swap != 0 && status != wire.WrongType {
		r.Result = int64(old.version)
		if r.Result != req.B {
			reply.Value = old.Value
		}
	}
	var g growth
	if old.exists {
		g = growth{bytes: -old.charge, items: -1}
	}
	if status == wire.OK && r.Kind == record.Put {
		charge := s.charge(s.classFor(r.Key, &r.Content))
		g = g.plus(growth{bytes: charge, items: 1})
		status = s.makeRoom(log, req.Key, charge, g)
	}
	if status != wire.OK || r.Kind == record.Note {
		// The outcome of a retry is logged even so, or the first attempt could still arrive and succeed.
		if req.Flags&wire.Retry == 0 || status == wire.Busy {
			reply.Status = status
			reply.Result = r.Result
			return old.after
		}
		r = record.Record{Kind: record.Note, Outcome: r.Outcome}
		g = growth{}
	}
	r.Caller = req.Caller
	r.Number = req.Number
	r.Status = uint8(status)
	s.draft = r
	reply.Status, reply.Result, reply.Version = status, r.Result, s.log(log, hash, g)
	return reply.Version
}

// recall answers a write that must not be applied, because it has been or may have been.
func (s *Store) recall(req *wire.Request, reply *wire.Reply) (after record.Position, settled bool) {
	last, known := s.callers.last[req.Caller]
	if r := s.pending.ofCaller(req.Caller); r != nil {
		last = lastWrite{r.Outcome, r.Position}
		known = true
	}
	switch {
	case req.Caller == 0:
		reply.Status = wire.Malformed
	case known && req.Number == last.Number:
		reply.Status = wire.Status(last.Status)
		reply.Result = last.Result
		reply.Version = last.position
		reply.Recalled = true
		return last.position, true
	case known && req.Number < last.Number, !known && req.Seen < s.callers.forgotten:
		reply.Status = wire.Forgotten
		reply.Version = s.callers.forgotten
	default:
		return 0, false
	}
	return 0, true
}

// log appends the draft.
func (s *Store) log(log Log, hash uint64, g growth) record.Position {
	s.draft.Clock = s.clock
	log.Append(&s.draft)
	s.pending.add(&s.draft, hash, g)
	s.draft.Key = nil
	s.draft.Value = nil
	return s.draft.Position
}

// discard logs an expiry or an eviction.
func (s *Store) discard(log Log, key []byte, hash uint64, charge int64) record.Position {
	s.draft = record.Record{Kind: record.Delete, Key: key}
	return s.log(log, hash, growth{bytes: -charge, items: -1})
}
