package wire

import (
	"bytes"
	"math"
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
)

// WholeValue is the length that asks for all of a value.
const WholeValue = math.MaxInt64

// NewGet asks for a string. The reply's Result is its expiry on the wall clock, or 0.
func NewGet(key []byte) Request { return Request{Op: OpGet, Key: key, B: WholeValue} }

// NewGetRange asks for up to length bytes of a string, from an offset on.
func NewGetRange(key []byte, offset, length int64) Request {
	return Request{Op: OpGet, Key: key, A: offset, B: length}
}

// NewGetOfType asks for a whole value of one type, as it is stored.
func NewGetOfType(key []byte, t layout.Type) Request {
	return Request{Op: OpGet, Flags: flagsFor(t), Key: key, B: WholeValue}
}

// NewGetAny asks for the first length bytes of a value of any type. The reply tells which it is.
func NewGetAny(key []byte, length int64) Request {
	return Request{Op: OpGet, Flags: AnyType, Key: key, B: length}
}

// NewHGet asks for one field of a hash. The request's Value is the field's name.
func NewHGet(key, field []byte) Request {
	return Request{Op: OpHGet, Key: key, Value: field, B: WholeValue}
}

// Range returns which bytes of its value or field an OpGet or OpHGet asks for.
func (r *Request) Range() (offset, length int64) { return r.A, r.B }

// SetRange changes what [Request.Range] returns.
func (r *Request) SetRange(offset, length int64) {
	r.A = offset
	r.B = length
}

// NewSize asks for the length of a string, or with AnyType of any value. That is the reply's Result.
func NewSize(key []byte, flags Flags) Request { return Request{Op: OpSize, Flags: flags, Key: key} }

// NewExpiry asks when a key of any type expires. The reply's Result is that time on the shard's clock, or with the
// flag At on the wall clock. It is 0 for a key that stays.
func NewExpiry(key []byte, flags Flags) Request {
	return Request{Op: OpExpiry, Flags: AnyType | flags, Key: key}
}

// AllowAnyCopy lets any copy answer a read, an OpLease or an OpLayout, unless it is further behind than staleness.
// That counts in whole milliseconds.
//
// The reply's lease then tells for how much longer the copy is fresh enough. The Version of NotFound is the copy's
// position, and the status is Unmet for an item that may have expired.
func (r *Request) AllowAnyCopy(staleness time.Duration) {
	r.Flags |= AnyCopy
	r.Cost = uint32(staleness.Milliseconds())
}

// Staleness returns how stale a copy may be that answers a request with the flag AnyCopy.
func (r *Request) Staleness() time.Duration { return time.Duration(r.Cost) * time.Millisecond }

// CloneRead returns a new request for the same read, which shares no memory with this one and has yet to be addressed.
func (r *Request) CloneRead() Request {
	return Request{Op: r.Op, Flags: r.Flags, A: r.A, B: r.B, Key: bytes.Clone(r.Key), Value: bytes.Clone(r.Value)}
}
