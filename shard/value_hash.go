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

// fieldEditor holds the fields of one request.
type fieldEditor struct {
	edits []fieldEdit    // by name; among equal names the last one given comes first
	sums  []xxh3.Uint128 // of names
}

type fieldEdit struct {
	name, value []byte
	order       int
	done        bool
}

func (e *fieldEditor) load(fields []byte) wire.Status {
	e.edits = e.edits[:0]
	wellFormed := layout.EachField(fields, func(name, value []byte) bool {
		e.edits = append(e.edits, fieldEdit{name: name, value: value, order: len(e.edits)})
		return len(e.edits) <= maxEditedFields
	})
	if !wellFormed || len(e.edits) == 0 {
		return wire.Malformed
	}
	if len(e.edits) > maxEditedFields {
		return wire.TooLarge
	}
	slices.SortFunc(e.edits, func(a, b fieldEdit) int { return cmp.Or(bytes.Compare(a.name, b.name), b.order-a.order) })
	return wire.OK
}

// distinct reports whether fields can be a hash as they are.
func (e *fieldEditor) distinct(fields []byte) bool {
	e.sums = e.sums[:0]
	wellFormed := layout.EachField(fields, func(name, _ []byte) bool {
		e.sums = append(e.sums, xxh3.Hash128(name))
		return true
	})
	slices.SortFunc(e.sums, func(a, b xxh3.Uint128) int { return cmp.Or(cmp.Compare(a.Hi, b.Hi), cmp.Compare(a.Lo, b.Lo)) })
	count := len(e.sums)
	unique := len(slices.Compact(e.sums))
	if count > maxEditedFields {
		e.sums = nil
	}
	return wellFormed && count > 0 && unique == count
}

func (e *fieldEditor) find(name []byte) *fieldEdit {
	if i, ok := slices.BinarySearchFunc(e.edits, name, func(f fieldEdit, name []byte) int { return bytes.Compare(f.name, name) }); ok {
		return &e.edits[i]
	}
	return nil
}

// editHash rewrites the whole hash, as every update is out of place.
func (s *Store) editHash(req *wire.Request, fields []byte, r *record.Record) wire.Status {
	defer func() { clear(s.fields.edits) }() // they point into the request
	if status := s.fields.load(fields); status != wire.OK {
		return status
	}
	out := s.scratch()
	setting := req.Op != wire.OpHDel
	layout.EachField(r.Value, func(name, value []byte) bool {
		switch edit := s.fields.find(name); {
		case edit == nil:
			out = layout.AppendField(out, name, value)
		case req.Flags&wire.NewFields != 0:
			out = layout.AppendField(out, name, value)
			edit.done = true
		case setting:
			out = layout.AppendField(out, name, edit.value)
			edit.done = true
		default:
			r.Result++
		}
		return true
	})
	if setting {
		layout.EachField(fields, func(name, _ []byte) bool {
			if edit := s.fields.find(name); !edit.done {
				out = layout.AppendField(out, name, edit.value)
				edit.done = true
				r.Result++
			}
			return true
		})
	}
	s.buffer = out
	r.Type = layout.Hash
	r.Value = out
	switch {
	case len(out) > layout.MaxValue:
		return wire.TooLarge
	case r.Result == 0 && (!setting || req.Flags&wire.NewFields != 0):
		r.Kind = record.Note
	case len(out) == 0:
		r.Kind = record.Delete
		r.Content = layout.Content{}
	}
	return wire.OK
}
