package shard

import (
	"slices"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// stringEditor has the operations that only strings have. Each changes a record as [decider.decide] says.
type stringEditor struct {
	scratch *scratch
	counter counter
}

// setRange overwrites a string from an offset on, or appends to it. A gap before the offset is filled with zeros. The
// result is the new length.
func (e *stringEditor) setRange(req *wire.Request, r *record.Record) wire.Status {
	old := r.Value
	r.Result = int64(len(old))
	offset := req.Offset()
	switch {
	case offset == wire.AtEnd:
		offset = int64(len(old))
	case offset < 0:
		return wire.Malformed
	case len(req.Value) == 0:
		r.Kind = record.Note
		return wire.OK
	}
	if offset > int64(layout.MaxValue-len(req.Value)) {
		return wire.TooLarge
	}

	size := max(len(old), int(offset)+len(req.Value))
	value := slices.Grow(e.scratch.take(), size)[:size]
	copy(value, old)
	clear(value[len(old):])
	copy(value[offset:], req.Value)
	e.scratch.keep(value)

	r.Value = value
	r.Result = int64(size)
	return wire.OK
}

// increment adds to the number in a string.
func (e *stringEditor) increment(req *wire.Request, exists bool, r *record.Record, reply *wire.Reply) wire.Status {
	old := r.Value
	if !exists {
		old = absentCounter
	}
	var status wire.Status
	if req.Op == wire.OpIncrFloat {
		r.Value, r.Result, status = addFloat(old, req.Value, reply)
	} else {
		r.Value, r.Result, status = e.counter.addInteger(old, req.Delta())
	}
	return status
}
