package wire

import (
	"encoding/binary"
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/verbs"
)

// Status says how a request ended.
type Status uint8

// Outcomes, which are final. The log and the disk hold them too.
const (
	OK Status = iota
	NotFound
	Exists
	VersionMismatch
	WrongType
	NotInteger // the value is no integer, or for a float's increment no float
	Overflow
	TooLarge
	Full
	Malformed
	Unmet // a condition does not hold; the constructor of each request says which
)

// Refusals: this attempt changed nothing, though an earlier one may have.
const (
	NotPrimary   Status = iota + 64
	WrongLane           // another worker has the shard; Result is its lane
	Busy                // the primary has no serving lease, or too much under way
	TooFewCopies        // Result is how many copies are in sync
	DiskFailing         // Value describes the fault
	Forgotten           // the caller may have been forgotten since Seen; Version is the log's position
	ReadOnly            // the connection's token allows no writes
)

// Interrupted means that the write is in the log, and that this primary cannot tell what became of it.
const Interrupted Status = 128

// Grant is a serving lease, with what a client needs to use it.
type Grant struct {
	// Lease is what remains of the serving lease. The wire has it in whole microseconds.
	Lease time.Duration
	Epoch uint32
	// Layout changes whenever the copy's segments do, so that the client knows to ask for the new [Layout].
	Layout uint32
	// Buckets is the size of the copy's index.
	Buckets uint32
	// Clock is the shard's clock, in Unix milliseconds.
	Clock int64
}

// Reply answers a request.
//
//	| id | status | item lease (s) | type | recalled | version | result | pointer | lease | epoch |
//	0    4        5                6      7          8         16       24        32      36
//	| layout | buckets | clock | value |
//	40       44        48      56
type Reply struct {
	// ID is that of the request. With the ID 0 a node ends the connection, and Value says why.
	ID     uint32
	Status Status
	// ItemLease is for how many seconds the memory at Pointer is kept.
	ItemLease uint8
	// Type is that of the value that was read.
	Type layout.Type
	// Recalled means that the reply repeats the outcome of an earlier attempt at the write, and so has no value.
	Recalled bool
	// Version is that of the key's item, unless the status or the request's constructor says otherwise.
	Version record.Position
	// Result is a number whose meaning the request's constructor gives.
	Result int64
	// Pointer is the place of the key's item. After a write, it is only a guess.
	Pointer layout.Pointer
	Grant
	Value []byte
}

// ReplyHeaderSize is the length of a reply without a value.
const ReplyHeaderSize = 56

// Header encodes all but the value into h, and returns h as a slice.
func (r *Reply) Header(h *[ReplyHeaderSize]byte) []byte {
	le := binary.LittleEndian
	le.PutUint32(h[0:], r.ID)
	h[4] = byte(r.Status)
	h[5] = r.ItemLease
	h[6] = byte(r.Type)
	h[7] = 0
	if r.Recalled {
		h[7] = 1
	}
	le.PutUint64(h[8:], uint64(r.Version))
	le.PutUint64(h[16:], uint64(r.Result))
	le.PutUint64(h[24:], uint64(r.Pointer))
	le.PutUint32(h[32:], uint32(r.Lease/time.Microsecond))
	le.PutUint32(h[36:], r.Epoch)
	le.PutUint32(h[40:], r.Layout)
	le.PutUint32(h[44:], r.Buckets)
	le.PutUint64(h[48:], uint64(r.Clock))
	return h[:]
}

// Decode reads a message, and reports whether it is well formed. Value points into the message.
func (r *Reply) Decode(b []byte) bool {
	if len(b) < ReplyHeaderSize {
		return false
	}
	le := binary.LittleEndian
	r.ID = le.Uint32(b)
	r.Status = Status(b[4])
	r.ItemLease = b[5]
	r.Type = layout.Type(b[6])
	r.Recalled = b[7] != 0
	r.Version = record.Position(le.Uint64(b[8:]))
	r.Result = int64(le.Uint64(b[16:]))
	r.Pointer = layout.Pointer(le.Uint64(b[24:]) & layout.PointerMask)
	r.Lease = time.Duration(le.Uint32(b[32:])) * time.Microsecond
	r.Epoch = le.Uint32(b[36:])
	r.Layout = le.Uint32(b[40:])
	r.Buckets = le.Uint32(b[44:])
	r.Clock = int64(le.Uint64(b[48:]))
	r.Value = b[ReplyHeaderSize:]
	return true
}

// Layout tells where a copy's memory is. It is the value of a reply to OpLayout, as JSON.
type Layout struct {
	Seed  uint64      `json:"seed,string"`
	Index []verbs.Key `json:"index"`
	Data  []verbs.Key `json:"data"` // 0 where a segment has been given back
}
