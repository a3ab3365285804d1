package wire

import (
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
)

// Request is a message to a shard's primary. Each operation has a constructor, such as [NewGet], and accessors for its
// arguments.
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
	// Cost, like A and B, holds an argument of the operation.
	Cost uint32
	// A caller has one write under way at a time, and numbers them upwards.
	Caller, Number uint64
	// Seen is a position that the log had reached before the first attempt at this write.
	Seen record.Position
	// A and B hold whatever the operation needs. Outside this package, use the constructors and the accessors.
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
