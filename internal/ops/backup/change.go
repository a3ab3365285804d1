package backup

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
)

// A change sets or deletes one key. Its numbers are uvarints:
//
//	| tag | expiry | cost | key bytes | key | value bytes | value |
//
// The tag is tagDelete, or else tagPut plus the value's type. The expiry is in Unix milliseconds, or 0.
const (
	tagDelete = 0
	tagPut    = 1
)

var (
	errMalformedChange = fmt.Errorf("%w: a key's entry is malformed", ErrDamaged)
	errShortChange     = fmt.Errorf("%w: a key's entry is cut short", ErrDamaged)
)

func appendChange(dst []byte, r *record.Record) []byte {
	tag := tagPut + byte(r.Type)
	if r.Kind == record.Delete {
		tag = tagDelete
	}
	dst = append(dst, tag)
	dst = binary.AppendUvarint(dst, uint64(r.Expiry))
	dst = binary.AppendUvarint(dst, uint64(r.Cost))
	return layout.AppendField(dst, r.Key, r.Value)
}

// eachChange visits the changes in a frame's payload. It reuses the record, which points into the payload.
func eachChange(payload []byte, visit func(*record.Record) error) error {
	d := changeDecoder{rest: payload}
	var r record.Record
	for len(d.rest) > 0 {
		r.Kind, r.Type = d.tag()
		r.Expiry = int64(d.number(layout.MaxExpiry))
		r.Cost = uint32(d.number(math.MaxUint32))
		r.Key = d.bytes(layout.MaxKey)
		r.Value = d.bytes(layout.MaxValue)
		if d.err != nil {
			return d.err
		}
		if err := visit(&r); err != nil {
			return err
		}
	}
	return nil
}

// changeDecoder takes the parts of changes off the front of a payload. A part that is not valid sets err, so a whole
// change needs only one check.
type changeDecoder struct {
	rest []byte
	err  error
}

func (d *changeDecoder) tag() (kind record.Kind, valueType layout.Type) {
	tag, size := binary.Uvarint(d.rest)
	kind = record.Delete
	if tag != tagDelete {
		kind = record.Put
		valueType = layout.Type(tag - tagPut)
	}
	if size <= 0 || tag > math.MaxUint8 || !valueType.Known() {
		d.err = errMalformedChange
		return 0, 0
	}
	d.rest = d.rest[size:]
	return kind, valueType
}

func (d *changeDecoder) number(limit uint64) uint64 {
	value, size := binary.Uvarint(d.rest)
	if size <= 0 || value > limit {
		d.err = errMalformedChange
		return 0
	}
	d.rest = d.rest[size:]
	return value
}

func (d *changeDecoder) bytes(limit uint64) []byte {
	size := d.number(limit)
	if size > uint64(len(d.rest)) {
		d.err = errShortChange
		return nil
	}
	taken := d.rest[:size]
	d.rest = d.rest[size:]
	return taken
}
