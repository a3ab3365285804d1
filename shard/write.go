package shard

import (
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// writer takes a client's write from its request to its record. The key changes later, when that record is applied.
//
// A write sees the pending records, which a failover may yet take back. So even a reply that logs nothing, such as
// "the key exists", has to wait until the pending record that it rests on has been applied.
type writer struct {
	table   *table
	clock   *shardClock
	callers *callers
	pending *pending

	decider   decider
	admission admission
}

// keyState is a key as it will be once all pending records are applied.
type keyState struct {
	exists bool
	layout.Content
	version record.Position
	charge  int64           // what its item counts against the limit
	restsOn record.Position // the pending record that gives the key this state, or 0 if the table has it already
}

// write does the work of [Store.Write].
func (w *writer) write(req *wire.Request, hash uint64, log Log, reply *wire.Reply) (after record.Position) {
	after, answered := w.maybeRecall(req, reply)
	if answered {
		return after
	}
	if w.pending.full() {
		reply.Status = wire.Busy
		return 0
	}
	if w.table.direct != nil {
		_, guardian := w.table.closeKey(req.Key, hash)
		if guardian.State() == layout.Locked {
			reply.Status = wire.Busy
			return 0
		}
	}

	old := w.latest(req.Key, hash)
	if old.exists && w.clock.expired(old.Expiry) {
		deletion := w.pending.appendDelete(log, req.Key, hash, old.charge)
		old = keyState{restsOn: deletion}
	}

	r := record.Record{Kind: record.Put, Key: req.Key, Content: old.Content}
	status := w.decider.decide(req, &old, &r, reply)
	var g growth
	if status == wire.OK {
		g, status = w.admit(log, &old, &r)
	}

	if status != wire.OK || r.Kind == record.Note {
		// No key changes, so mostly there is nothing to log. But the outcome of a retry is logged even so, or the first
		// attempt could still arrive and succeed. Busy is no outcome: the client will try again.
		if req.Flags&wire.Retry == 0 || status == wire.Busy {
			reply.Status = status
			reply.Result = r.Result
			return old.restsOn
		}
		r = record.Record{Kind: record.Note, Outcome: r.Outcome}
		g = growth{}
	}
	r.Caller = req.Caller
	r.Number = req.Number
	r.Status = uint8(status)
	position := w.pending.append(log, &r, hash, g)

	reply.Status = status
	reply.Result = r.Result
	reply.Version = position
	return position
}

// maybeRecall answers a write that must not be applied, because it has been or may have been.
func (w *writer) maybeRecall(req *wire.Request, reply *wire.Reply) (after record.Position, answered bool) {
	last, known := w.callers.last[req.Caller]
	if r := w.pending.newestOfCaller(req.Caller); r != nil {
		last = lastWrite{Outcome: r.Outcome, position: r.Position}
		known = true
	}
	superseded := known && req.Number < last.Number
	maybeForgotten := !known && req.Seen < w.callers.forgotten
	switch {
	case req.Caller == 0:
		reply.Status = wire.Malformed
		return 0, true
	case known && req.Number == last.Number:
		reply.Status = wire.Status(last.Status)
		reply.Result = last.Result
		reply.Version = last.position
		reply.Recalled = true
		return last.position, true
	case superseded || maybeForgotten:
		reply.Status = wire.Forgotten
		reply.Version = w.callers.forgotten
		return 0, true
	default:
		return 0, false
	}
}

// latest returns the state of a key that a new write builds on.
func (w *writer) latest(key []byte, hash uint64) keyState {
	budget := &w.table.budget
	if r := w.pending.newestOfKey(key, hash); r != nil {
		if r.Kind == record.Delete {
			return keyState{restsOn: r.Position}
		}
		return keyState{
			exists:  true,
			Content: r.Content,
			version: r.Position,
			charge:  budget.charge(budget.classFor(key, &r.Content)),
			restsOn: r.Position,
		}
	}
	slot, exists := w.table.index.find(key, hash)
	if !exists {
		return keyState{}
	}
	p := slot.pointer()
	item := w.table.arena.item(p)
	return keyState{
		exists:  true,
		Content: item.Content(),
		version: record.Position(item.Version()),
		charge:  budget.charge(p.Class()),
	}
}

// admit returns by how much a record makes the store grow, and whether there is room for that.
func (w *writer) admit(log Log, old *keyState, r *record.Record) (g growth, status wire.Status) {
	if old.exists {
		g = growth{bytes: -old.charge, items: -1}
	}
	if r.Kind != record.Put {
		return g, wire.OK
	}
	budget := &w.table.budget
	charge := budget.charge(budget.classFor(r.Key, &r.Content))
	g = g.plus(growth{bytes: charge, items: 1})
	if g.bytes <= 0 {
		return g, wire.OK
	}
	status = w.admission.makeRoom(log, r.Key, charge, g)
	return g, status
}
