// Package wire defines the messages between clients and nodes. Requests and replies are binary and
// little-endian; what is said once for each connection is JSON.
package wire

import (
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
)

// Op says what a request asks for.
type Op uint8

// The operations that only read.
const (
	// the serving lease that every reply carries; A counts the client's one-sided reads since the last, and above 32
	// bits its direct SETs; Result is the Bar
	OpLease  Op = iota + 1
	OpLayout    // the shard's Layout
	OpGet       // B bytes at offset A of a value; Result is its expiry, on the wall clock
	OpHGet      // the same of the field named by Value
	// about B keys from cursor A, as fields that hold their types; Result is the next cursor, or 0
	OpScan
	OpUsage  // the shard's Usage
	OpReport // the access report in Value; Result is how many more keys the shard would take now
	OpSize   // Result is the length of the value
	OpExpiry // Result is when the key expires, or 0: on the shard's clock, or with At on the wall clock
	// OpDump gives the records after the position in Number, or none if that is 0, and reaches Version. If that is
	// the last that is visible, items from cursor A follow, and Result is the next cursor, or 0. Else Result is A,
	// and Recalled is set. The status is Unmet if the log no longer has those records. Expiries are on the wall clock.
	OpDump
)

// The operations that write.
const (
	OpSet        Op = iota + 64 // A is the time to live in milliseconds, or 0; B the version for IfVersion
	OpDelete                    // B is the version for IfVersion
	OpIncr                      // by B; Result is the sum
	OpExpire                    // A is the time to live in milliseconds, or 0 for ever
	OpHSet                      // the fields in Value; Result counts the new ones
	OpHDel                      // the fields named in Value; Result counts those removed
	OpSetRange                  // puts Value at offset A, or for AtEnd there; Result is the new length
	OpHIncr                     // the field in Value, whose own value is ignored, by B; Result is the sum
	OpIncrFloat                 // by the number in Value; the reply's Value is the sum, and Result its nearest float64
	OpHIncrFloat                // the same of the field in Value, by that field's value
)

// The special values of A and B.
const (
	WholeValue = math.MaxInt64
	AtEnd      = -1
)

// Writes reports whether the operation may change a key.
func (op Op) Writes() bool { return op >= OpSet }

// Ranged reports whether the operation is on the shard that holds the place on the ring in the high half of A.
// The high half of Result is then the last place that this holds.
func (op Op) Ranged() bool { return op == OpScan || op == OpUsage || op == OpDump }

// Keyed reports whether the operation is on one key, and not on a whole shard.
func (op Op) Keyed() bool {
	return op == OpGet || op == OpHGet || op == OpSize || op == OpExpiry || op.Writes()
}

// Flags modify an operation.
type Flags uint16

// The flags.
const (
	IfAbsent Flags = 1 << iota
	IfPresent
	IfVersion
	KeepTTL
	WantHash // OpGet reads a hash, and OpSet writes one, not a string
	AnyType  // OpGet reads either
	Retry    // an earlier attempt at this write may still be on its way
	At       // A is a time on the wall clock, in Unix milliseconds, not a time to live
	// Swap asks for the string that the key had. Result is its version, or 0 if there was none, and the
	// reply leaves the string out if that version is B.
	Swap
	NewFields // OpHSet leaves the fields that exist

	// The conditions of OpExpire. No expiry counts as the latest.
	IfLasting
	IfExpiring
	IfLater
	IfSooner

	// AnyCopy lets any copy answer a read, OpLease or OpLayout, if it is at most Cost milliseconds stale. The lease is
	// for how much longer that holds. For the latter two, B is the last place that the shard must hold. The Version of
	// NotFound is the copy's position, and the status is Unmet for an item that may have expired.
	AnyCopy
)

// Request is a message to a shard's primary.
//
//	| op | follows | flags | id | shard | key bytes | cost | caller | number | seen | A | B | key | value |
//	0    1         2       4    8       10          12     16       24       32     40  48  56
type Request struct {
	Op Op
	// Follows, unless it is 0, has a write refused as Busy if any among so many requests before it in
	// its ring was a write that was not logged.
	Follows uint8
	Flags   Flags
	ID      uint32 // comes back in the reply; not 0
	Shard   uint16
	Cost    uint32
	// A caller has one write under way at a time, and numbers them upwards.
	Caller, Number uint64
	// Seen is a position that the log had reached before the first attempt at this write.
	Seen       record.Position
	A, B       int64
	Key, Value []byte
}

// The sizes of messages.
const (
	RequestHeaderSize = 56
	MaxMessage        = 256 + layout.MaxKey + layout.MaxValue
	// MaxReply has room for a dump that ends with a whole chain of the index, of the largest items.
	MaxReply   = 16 * MaxMessage
	MaxFollows = math.MaxUint8
)

// RingSize returns that of each ring between a client and a node with so many workers. A connection has
// 512 KiB each way at most, unless that would leave a ring with less than 32 KiB.
func RingSize(lanes int) int { return min(max(512<<10>>bits.Len(uint(lanes-1)), 32<<10), 256<<10) }

// Reads reports whether a read is for a value of that type.
func (r *Request) Reads(t layout.Type) bool {
	wantHash := r.Op == OpHGet || r.Flags&WantHash != 0
	return r.Flags&AnyType != 0 || wantHash == (t == layout.Hash)
}

// Changes reports whether a write can be made to a value of that type.
func (r *Request) Changes(t layout.Type) bool {
	switch r.Op {
	case OpSet, OpDelete, OpExpire:
		return r.Flags&Swap == 0 || t == layout.String
	case OpHSet, OpHDel, OpHIncr, OpHIncrFloat:
		return t == layout.Hash
	default:
		return t == layout.String
	}
}

// Header encodes all but the key and the value.
func (r *Request) Header(h *[RequestHeaderSize]byte) []byte {
	le := binary.LittleEndian
	h[0], h[1] = byte(r.Op), r.Follows
	le.PutUint16(h[2:], uint16(r.Flags))
	le.PutUint32(h[4:], r.ID)
	le.PutUint16(h[8:], r.Shard)
	le.PutUint16(h[10:], uint16(len(r.Key)))
	le.PutUint32(h[12:], r.Cost)
	le.PutUint64(h[16:], r.Caller)
	le.PutUint64(h[24:], r.Number)
	le.PutUint64(h[32:], uint64(r.Seen))
	le.PutUint64(h[40:], uint64(r.A))
	le.PutUint64(h[48:], uint64(r.B))
	return h[:]
}

// Decode reads a message, which it goes on pointing into, and reports whether that was well formed.
// If it was not, ID is still set where the message has one.
func (r *Request) Decode(b []byte) bool {
	if len(b) < RequestHeaderSize {
		*r = Request{}
		return false
	}
	le := binary.LittleEndian
	r.Op = Op(b[0])
	r.Flags = Flags(le.Uint16(b[2:]))
	r.ID = le.Uint32(b[4:])
	r.Shard = le.Uint16(b[8:])
	r.Cost = le.Uint32(b[12:])
	r.Follows = b[1]
	r.Caller = le.Uint64(b[16:])
	r.Number = le.Uint64(b[24:])
	r.Seen = record.Position(le.Uint64(b[32:]))
	r.A = int64(le.Uint64(b[40:]))
	r.B = int64(le.Uint64(b[48:]))
	keyEnd := RequestHeaderSize + int(le.Uint16(b[10:]))
	if keyEnd > len(b) {
		return false
	}
	r.Key = b[RequestHeaderSize:keyEnd]
	r.Value = b[keyEnd:]
	return true
}
