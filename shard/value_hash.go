package shard

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// maxEditedFields bounds the fields in one request, and so the time for which it holds the worker.
const maxEditedFields = 1 << 16

// readField answers an OpHGet from the value of a hash.
func readField(req *wire.Request, hash []byte, reply *wire.Reply) {
	value, exists := layout.FindField(hash, req.Value)
	if !exists {
		reply.Status = wire.NotFound
	}
	reply.Value = requestedRange(req, value)
}

// hashEditor has the writes that only hashes have. Each changes a record as [decider.decide] says. Every update is out
// of place, so a change to one field writes the whole hash anew.
type hashEditor struct {
	scratch *scratch
	counter counter

	// These are kept between requests only to save allocations.
	edits    fieldEdits
	nameSums []xxh3.Uint128
}

// editFields sets the given fields, or for OpHDel removes them. The result counts those that were added or removed.
// A hash goes with its last field.
func (e *hashEditor) editFields(req *wire.Request, fields []byte, r *record.Record) wire.Status {
	defer e.edits.release()
	status := e.edits.load(fields)
	if status != wire.OK {
		return status
	}
	removing := req.Op == wire.OpHDel
	onlyNew := req.Flags&wire.NewFields != 0

	hash, changed := e.appendOldFields(e.scratch.take(), r.Value, removing, onlyNew)
	if !removing {
		hash, changed = e.appendNewFields(hash, fields)
	}
	e.scratch.keep(hash)

	r.Type = layout.Hash
	r.Value = hash
	r.Result += changed
	switch {
	case len(hash) > layout.MaxValue:
		return wire.TooLarge
	case r.Result == 0 && (removing || onlyNew):
		r.Kind = record.Note
	case len(hash) == 0:
		turnIntoDelete(r)
	}
	return wire.OK
}

// appendOldFields appends what the edits leave of the old hash's fields, in their old order.
func (e *hashEditor) appendOldFields(dst, old []byte, removing, onlyNew bool) (_ []byte, removed int64) {
	layout.EachField(old, func(name, value []byte) bool {
		edit := e.edits.find(name)
		switch {
		case edit == nil:
			dst = layout.AppendField(dst, name, value)
		case onlyNew:
			dst = layout.AppendField(dst, name, value)
			edit.done = true
		case removing:
			removed++
		default:
			dst = layout.AppendField(dst, name, edit.value)
			edit.done = true
		}
		return true
	})
	return dst, removed
}

// appendNewFields appends the fields that the old hash lacked, in the order in which the request first names them.
func (e *hashEditor) appendNewFields(dst, fields []byte) (_ []byte, added int64) {
	layout.EachField(fields, func(name, _ []byte) bool {
		if edit := e.edits.find(name); !edit.done {
			dst = layout.AppendField(dst, name, edit.value)
			edit.done = true
			added++
		}
		return true
	})
	return dst, added
}

// increment adds to the number in one field.
func (e *hashEditor) increment(req *wire.Request, r *record.Record, reply *wire.Reply) wire.Status {
	name, floatDelta, wellFormed := firstField(req.Value)
	if !wellFormed {
		return wire.Malformed
	}
	old, exists := layout.FindField(r.Value, name)
	if !exists {
		old = absentCounter
	}

	var text []byte
	var status wire.Status
	if req.Op == wire.OpHIncrFloat {
		text, r.Result, status = addFloat(old, floatDelta, reply)
	} else {
		text, r.Result, status = e.counter.addInteger(old, req.Delta())
	}
	if status != wire.OK {
		return status
	}
	sum := r.Result
	status = e.editFields(req, layout.AppendField(nil, name, text), r)
	r.Result = sum // and not the count of new fields
	return status
}

// firstField returns the first field of a list. For an empty list, that is a field with an empty name and value.
func firstField(fields []byte) (name, value []byte, wellFormed bool) {
	wellFormed = layout.EachField(fields, func(firstName, firstValue []byte) bool {
		name = firstName
		value = firstValue
		return false
	})
	return name, value, wellFormed
}

// validFields reports whether a list of fields can be stored as it is: it is well formed, is not empty, and has no name
// twice. It compares 128-bit sums of the names, since a whole value may have far more fields than an edit.
func (e *hashEditor) validFields(fields []byte) bool {
	sums := e.nameSums[:0]
	wellFormed := layout.EachField(fields, func(name, _ []byte) bool {
		sums = append(sums, xxh3.Hash128(name))
		return true
	})
	slices.SortFunc(sums, func(a, b xxh3.Uint128) int {
		return cmp.Or(cmp.Compare(a.Hi, b.Hi), cmp.Compare(a.Lo, b.Lo))
	})
	count := len(sums)
	distinct := len(slices.Compact(sums))

	e.nameSums = sums
	if count > maxEditedFields {
		e.nameSums = nil // it is too large to keep
	}
	return wellFormed && count > 0 && distinct == count
}

// fieldEdits holds the fields of one request, sorted by name. Among equal names the last one given comes first, so it
// is the one that counts.
type fieldEdits struct{ sorted []fieldEdit }

type fieldEdit struct {
	name  []byte
	value []byte
	order int  // its place in the request
	done  bool // the new hash has the field
}

func (f *fieldEdits) load(fields []byte) wire.Status {
	f.sorted = f.sorted[:0]
	wellFormed := layout.EachField(fields, func(name, value []byte) bool {
		f.sorted = append(f.sorted, fieldEdit{name: name, value: value, order: len(f.sorted)})
		return len(f.sorted) <= maxEditedFields
	})
	if !wellFormed || len(f.sorted) == 0 {
		return wire.Malformed
	}
	if len(f.sorted) > maxEditedFields {
		return wire.TooLarge
	}
	slices.SortFunc(f.sorted, func(a, b fieldEdit) int {
		return cmp.Or(bytes.Compare(a.name, b.name), b.order-a.order)
	})
	return wire.OK
}

// find returns the edit that counts for a name, or nil.
func (f *fieldEdits) find(name []byte) *fieldEdit {
	i, found := slices.BinarySearchFunc(f.sorted, name, func(edit fieldEdit, name []byte) int {
		return bytes.Compare(edit.name, name)
	})
	if !found {
		return nil
	}
	return &f.sorted[i]
}

// release lets go of the request, which the edits point into.
func (f *fieldEdits) release() { clear(f.sorted) }
