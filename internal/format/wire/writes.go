package wire

import (
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
)

// AtEnd is the offset that appends to a string.
const AtEnd = -1

// NewSet stores a string, in place of whatever the key had.
func NewSet(key, value []byte) Request { return Request{Op: OpSet, Key: key, Value: value} }

// NewSetOfType stores a whole value of any type, which is encoded as package layout says.
func NewSetOfType(key []byte, t layout.Type, value []byte) Request {
	return Request{Op: OpSet, Flags: flagsFor(t), Key: key, Value: value}
}

// ItemCost returns what it costs to miss the item that an OpSet stores, or 0 for the default.
func (r *Request) ItemCost() uint32 { return r.Cost }

// SetItemCost changes what [Request.ItemCost] returns.
func (r *Request) SetItemCost(cost uint32) { r.Cost = cost }

// NewDelete deletes a key.
func NewDelete(key []byte) Request { return Request{Op: OpDelete, Key: key} }

// NewExpire changes when a key expires. Without [Request.SetTTL] or [Request.SetDeadline], the key is to stay.
func NewExpire(key []byte, conditions Flags) Request {
	return Request{Op: OpExpire, Flags: conditions, Key: key}
}

// SetTTL gives an OpSet or an OpExpire a time to live in milliseconds. With 0, the key stays.
func (r *Request) SetTTL(milliseconds int64) {
	r.Flags &^= At
	r.A = milliseconds
}

// SetDeadline has the key of an OpSet or an OpExpire expire at a time on the wall clock.
func (r *Request) SetDeadline(unixMilliseconds int64) {
	r.Flags |= At
	r.A = unixMilliseconds
}

// TTL returns the time to live in milliseconds. It is 0 if the key is to stay, or has a deadline instead.
func (r *Request) TTL() int64 {
	if r.Flags&At != 0 {
		return 0
	}
	return r.A
}

// Deadline returns what [Request.SetDeadline] was given, if it was called.
func (r *Request) Deadline() (unixMilliseconds int64, ok bool) {
	if r.Flags&At == 0 {
		return 0, false
	}
	return r.A, true
}

// RequireVersion has an OpSet or an OpDelete take effect only if the key is at that version.
func (r *Request) RequireVersion(version record.Position) {
	r.Flags |= IfVersion
	r.B = int64(version)
}

// AskForOldValue has an OpSet, an OpDelete or an OpExpire return the string that the key had. The reply's Result is
// its version, or 0 if there was none. The reply leaves the string out if the caller has that version already.
func (r *Request) AskForOldValue(known record.Position) {
	r.Flags |= Swap
	r.B = int64(known)
}

// KnownVersion returns what [Request.RequireVersion] or [Request.AskForOldValue] was given. A request that has both
// has one version for the two.
func (r *Request) KnownVersion() record.Position { return record.Position(r.B) }

// NewSetRange overwrites a string from an offset on, or for [AtEnd] appends to it. The reply's Result is the new
// length.
func NewSetRange(key []byte, offset int64, value []byte) Request {
	return Request{Op: OpSetRange, Key: key, A: offset, Value: value}
}

// Offset returns where an OpSetRange writes.
func (r *Request) Offset() int64 { return r.A }

// NewIncr adds to the integer in a string. The reply's Result is the sum.
func NewIncr(key []byte, delta int64) Request { return Request{Op: OpIncr, Key: key, B: delta} }

// NewHIncr adds to the integer in a field of a hash. The request's Value is a list of that one field, with an empty
// value. The reply's Result is the sum.
func NewHIncr(key, field []byte, delta int64) Request {
	return Request{Op: OpHIncr, Key: key, Value: layout.AppendField(nil, field, nil), B: delta}
}

// Delta returns what an OpIncr or an OpHIncr adds.
func (r *Request) Delta() int64 { return r.B }

// NewIncrFloat adds a number, given as text, to that in a string. The reply's Value is the sum, and its Result has the
// bits of the nearest float64.
func NewIncrFloat(key, delta []byte) Request { return Request{Op: OpIncrFloat, Key: key, Value: delta} }

// NewHIncrFloat does the same to a field of a hash. The request's Value is a list of that one field, with the delta.
func NewHIncrFloat(key, field, delta []byte) Request {
	return Request{Op: OpHIncrFloat, Key: key, Value: layout.AppendField(nil, field, delta)}
}

// NewHSet sets the fields in a list that [layout.AppendField] has built. The reply's Result counts the new ones.
func NewHSet(key, fields []byte) Request { return Request{Op: OpHSet, Key: key, Value: fields} }

// NewHDel removes the fields in such a list, whose values are ignored. The reply's Result counts those removed.
func NewHDel(key, fields []byte) Request { return Request{Op: OpHDel, Key: key, Value: fields} }
