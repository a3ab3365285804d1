package shard

import (
	"math"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// decider works out what a write makes of a key. It knows nothing of memory or of the log.
//
// The operations that work on a whole value of any type are in this file. Each type of value has an editor for its own
// operations, in a file of its own. A new operation takes a case in edit, and a method of its type's editor.
type decider struct {
	clock   *shardClock
	strings stringEditor
	hashes  hashEditor
}

func newDecider(clock *shardClock, scratch *scratch) decider {
	return decider{clock: clock, strings: stringEditor{scratch: scratch}, hashes: hashEditor{scratch: scratch}}
}

// decide turns r, which comes as a Put of the old content, into the record that the request asks for: a Put of the
// whole new content, a Delete, or a Note if nothing changes. It sets the record's Result, and the reply's Value if the
// operation returns one. The record's value is good until the next call.
func (d *decider) decide(req *wire.Request, old *keyState, r *record.Record, reply *wire.Reply) wire.Status {
	status := checkConditions(req, old)
	if status == wire.OK {
		status = d.edit(req, old, r, reply)
	}
	if req.Flags&wire.Swap != 0 && status != wire.WrongType {
		r.Result = int64(old.version)
		if old.version != req.KnownVersion() {
			reply.Value = old.Value
		}
	}
	return status
}

// checkConditions makes the checks that all writes share.
func checkConditions(req *wire.Request, old *keyState) wire.Status {
	switch {
	case len(req.Key) > layout.MaxKey || len(req.Value) > layout.MaxValue:
		return wire.TooLarge
	case old.exists && !req.Changes(old.Type):
		return wire.WrongType
	case req.Flags&wire.IfAbsent != 0 && old.exists:
		return wire.Exists
	case req.Flags&(wire.IfPresent|wire.IfVersion) != 0 && !old.exists:
		return wire.NotFound
	case req.Flags&wire.IfVersion != 0 && old.version != req.KnownVersion():
		return wire.VersionMismatch
	default:
		return wire.OK
	}
}

func (d *decider) edit(req *wire.Request, old *keyState, r *record.Record, reply *wire.Reply) wire.Status {
	switch req.Op {
	case wire.OpSet:
		return d.set(req, r)
	case wire.OpDelete:
		if !old.exists {
			return wire.NotFound
		}
		turnIntoDelete(r)
		return wire.OK
	case wire.OpExpire:
		if !old.exists {
			return wire.NotFound
		}
		return d.setExpiry(req, r)

	case wire.OpSetRange:
		return d.strings.setRange(req, r)
	case wire.OpIncr, wire.OpIncrFloat:
		return d.strings.increment(req, old.exists, r, reply)

	case wire.OpHSet, wire.OpHDel:
		return d.hashes.editFields(req, req.Value, r)
	case wire.OpHIncr, wire.OpHIncrFloat:
		return d.hashes.increment(req, r, reply)

	default:
		return wire.Malformed
	}
}

// set replaces the whole value.
func (d *decider) set(req *wire.Request, r *record.Record) wire.Status {
	r.Type = req.ValueType()
	r.Value = req.Value
	r.Cost = req.ItemCost()
	if r.Type.HasFields() && !d.hashes.validFields(r.Value) {
		return wire.Malformed
	}
	if req.Flags&wire.KeepTTL != 0 {
		return wire.OK
	}
	return d.setExpiry(req, r)
}

// never stands for the expiry 0 where expiries are compared, so that a key that stays counts as the latest to expire.
const never = math.MaxInt64

// setExpiry gives r the expiry that the request asks for, or turns r into a Delete if that time has come already.
func (d *decider) setExpiry(req *wire.Request, r *record.Record) wire.Status {
	var wanted int64
	deadline, hasDeadline := req.Deadline()
	switch {
	case hasDeadline:
		wanted = d.clock.fromWall(deadline)
	case req.TTL() < 0:
		return wire.Malformed
	case req.TTL() == 0:
		wanted = never
	default:
		wanted = d.clock.after(req.TTL())
	}

	switch {
	case !mayChangeExpiry(req.Flags, r.Expiry, wanted):
		return wire.Unmet
	case wanted == never:
		r.Expiry = 0
	case wanted <= d.clock.reading:
		turnIntoDelete(r)
	default:
		r.Expiry = wanted
	}
	return wire.OK
}

// mayChangeExpiry reports whether a request's conditions on the expiry are met.
func mayChangeExpiry(flags wire.Flags, current, wanted int64) bool {
	if current == 0 {
		current = never
	}
	switch {
	case flags&wire.IfLasting != 0 && current != never,
		flags&wire.IfExpiring != 0 && current == never,
		flags&wire.IfLater != 0 && wanted <= current,
		flags&wire.IfSooner != 0 && wanted >= current:
		return false
	default:
		return true
	}
}

func turnIntoDelete(r *record.Record) {
	r.Kind = record.Delete
	r.Content = layout.Content{}
}
