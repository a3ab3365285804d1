package wire

import (
	"encoding/binary"
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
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
	NotInteger // or no float
	Overflow
	TooLarge
	Full
	Malformed
	Unmet // a condition on the expiry
)

// Refusals: this attempt changed nothing, though an earlier one may have.
const (
	NotPrimary   Status = iota + 64
	WrongLane           // Result is the right one
	Busy                // no serving lease, or too much under way
	TooFewCopies        // Result is how many are in sync
	DiskFailing         // Value says how
	Forgotten           // the caller is unknown, and may have been forgotten after Seen; Version is the log's
	ReadOnly            // the connection's token is
)

// Interrupted means that the write is in the log, and that this primary cannot tell what became of it.
const Interrupted Status = 128

// Grant is a serving lease, with what a client needs to use it.
type Grant struct {
	Lease   time.Duration // the remainder; whole microseconds on the wire
	Epoch   uint32
	Layout  uint32 // changes whenever the segments do
	Buckets uint32
	Clock   int64 // the shard's, in Unix milliseconds
}

// Reply answers a request.
//
//	| id | status | item lease (s) | type | recalled | version | result | pointer | lease | epoch |
//	0    4        5                6      7          8         16       24        32      36
//	| layout | buckets | clock | value |
//	40       44        48      56
type Reply struct {
	ID        uint32 // 0 for the last words on a connection, which Value holds
	Status    Status
	ItemLease uint8       // how long the memory at Pointer is kept
	Type      layout.Type // of the value that was read
	Recalled  bool        // it repeats the outcome of an earlier attempt, without a value
	Version   record.Position
	Result    int64
	Pointer   layout.Pointer // of the key's item; after a write, only a guess
	Grant
	Value []byte
}

// ReplyHeaderSize is the length of a reply without a value.
const ReplyHeaderSize = 56

// Header encodes all but the value.
func (r *Reply) Header(h *[ReplyHeaderSize]byte) []byte {
	le := binary.LittleEndian
	le.PutUint32(h[0:], r.ID)
	h[4], h[5], h[6], h[7] = byte(r.Status), r.ItemLease, byte(r.Type), 0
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

// Decode reads a message, which it goes on pointing into, and reports whether that was well formed.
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

// RegionKey names a region of memory to the peers that may attach it. It is verbs.Key.
type RegionKey uint32

// Layout tells where a copy's memory is. It is the value of a reply to OpLayout, as JSON.
type Layout struct {
	Seed  uint64      `json:"seed,string"`
	Index []RegionKey `json:"index"`
	Data  []RegionKey `json:"data"` // 0 where a segment has been given back
}
