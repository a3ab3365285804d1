package record

import (
	"encoding/binary"
	"errors"

	"github.com/hydradb/hydradb/internal/format/layout"
)

// Kind says what a record does. No kind depends on what was there before, so replaying a log over a snapshot that was
// taken meanwhile ends in the right state.
type Kind uint8

// The kinds of records.
const (
	Put    Kind = iota + 1 // the key has this content
	Delete                 // the key is gone
	Note                   // no key changes: it starts an epoch or a digest, or tells the clock or a write's outcome
	Forget                 // callers whose last write is at or before the position in Result are forgotten
)

// Outcome identifies a client's write and says how it ended, so that any copy can answer a retry.
type Outcome struct {
	Caller uint64 // 0 for the primary's own records
	Number uint64 // of the write, among those of its caller
	Status uint8  // a wire.Status
	Result int64  // as in the reply
}

// Record is one entry of a log. All numbers are little-endian.
//
//	0      4      5      6           8          16      24       32
//	┌──────┬──────┬──────┬───────────┬──────────┬───────┬────────┐
//	│ size │ kind │ type │ key bytes │ position │ clock │ expiry │
//	└──────┴──────┴──────┴───────────┴──────────┴───────┴────────┘
//	32       40       48       56     60       61       64
//	┌────────┬────────┬────────┬──────┬────────┬────────┬─────┬───────┐
//	│ caller │ number │ result │ cost │ status │ unused │ key │ value │
//	└────────┴────────┴────────┴──────┴────────┴────────┴─────┴───────┘
//
// The size is that of the whole record, and the next record follows without padding. In a Note or a Forget, an expiry
// other than 0 is the wall clock at the moment when the shard's clock was read.
//
// A record has no checksum of its own. The frame that carries it has one, and so has the disk entry that stores it.
type Record struct {
	Kind     Kind
	Position Position
	Clock    int64 // the shard's clock when the record was logged, in Unix milliseconds; 0 for the items of a snapshot
	Key      []byte
	layout.Content
	Outcome
}

// The offsets of a record's fields.
const (
	sizeAt     = 0
	kindAt     = 4
	typeAt     = 5
	keyBytesAt = 6
	positionAt = 8
	clockAt    = 16
	expiryAt   = 24
	callerAt   = 32
	numberAt   = 40
	resultAt   = 48
	costAt     = 56
	statusAt   = 60
)

// The sizes of records.
const (
	HeaderSize = 64
	MaxSize    = HeaderSize + layout.MaxKey + layout.MaxValue
)

// LookAhead is for how many records or requests a worker prefetches buckets and items together.
const LookAhead = 16

// ErrMalformed means that bytes are no record.
var ErrMalformed = errors.New("malformed log record")

// Size returns the length of the encoding.
func (r *Record) Size() int { return HeaderSize + len(r.Key) + len(r.Value) }

// Append adds the encoding to dst.
func (r *Record) Append(dst []byte) []byte {
	var header [HeaderSize]byte
	le := binary.LittleEndian
	le.PutUint32(header[sizeAt:], uint32(r.Size()))
	header[kindAt] = byte(r.Kind)
	header[typeAt] = byte(r.Type)
	le.PutUint16(header[keyBytesAt:], uint16(len(r.Key)))
	le.PutUint64(header[positionAt:], uint64(r.Position))
	le.PutUint64(header[clockAt:], uint64(r.Clock))
	le.PutUint64(header[expiryAt:], uint64(r.Expiry))
	le.PutUint64(header[callerAt:], r.Caller)
	le.PutUint64(header[numberAt:], r.Number)
	le.PutUint64(header[resultAt:], uint64(r.Result))
	le.PutUint32(header[costAt:], r.Cost)
	header[statusAt] = r.Status

	dst = append(dst, header[:]...)
	dst = append(dst, r.Key...)
	return append(dst, r.Value...)
}

// Decode reads the first record of b, and returns the rest. The key and the value point into b.
func (r *Record) Decode(b []byte) (rest []byte, err error) {
	if len(b) < HeaderSize {
		return nil, ErrMalformed
	}
	le := binary.LittleEndian
	size := int(le.Uint32(b[sizeAt:]))
	keyBytes := int(le.Uint16(b[keyBytesAt:]))
	keyEnd := HeaderSize + keyBytes
	if size > len(b) || keyEnd > size || keyBytes > layout.MaxKey || size-keyEnd > layout.MaxValue {
		return nil, ErrMalformed
	}
	r.Kind = Kind(b[kindAt])
	r.Type = layout.Type(b[typeAt])
	r.Position = Position(le.Uint64(b[positionAt:]))
	r.Clock = int64(le.Uint64(b[clockAt:]))
	r.Expiry = int64(le.Uint64(b[expiryAt:]))
	r.Caller = le.Uint64(b[callerAt:])
	r.Number = le.Uint64(b[numberAt:])
	r.Result = int64(le.Uint64(b[resultAt:]))
	r.Cost = le.Uint32(b[costAt:])
	r.Status = b[statusAt]
	r.Key = b[HeaderSize:keyEnd]
	r.Value = b[keyEnd:size]
	if !r.inRange() {
		return nil, ErrMalformed
	}
	return b[size:], nil
}

// inRange reports whether this release knows the record's kind and type, and its numbers fit into an item.
func (r *Record) inRange() bool {
	known := Put <= r.Kind && r.Kind <= Forget && r.Type.Known()
	return known && uint64(r.Expiry) <= layout.MaxExpiry && r.Position.Epoch() <= MaxEpoch
}

// Peek returns the size and position of the first record of b, which is known to be well formed.
func Peek(b []byte) (size int, position Position) {
	size = int(binary.LittleEndian.Uint32(b[sizeAt:]))
	position = Position(binary.LittleEndian.Uint64(b[positionAt:]))
	return size, position
}

// ShiftExpiries adds milliseconds to the expiry of each Put in b, which is known to be well formed. An expiry that has
// been cut to the limit stays there.
func ShiftExpiries(b []byte, by int64) {
	for len(b) > 0 {
		expiry := int64(binary.LittleEndian.Uint64(b[expiryAt:]))
		if Kind(b[kindAt]) == Put && expiry != 0 && expiry != layout.MaxExpiry {
			shifted := min(max(expiry+by, 1), layout.MaxExpiry)
			binary.LittleEndian.PutUint64(b[expiryAt:], uint64(shifted))
		}
		size, _ := Peek(b)
		b = b[size:]
	}
}

// Each calls visit for each record of b, until an error.
func Each(b []byte, visit func(*Record) error) error {
	var r Record
	for len(b) > 0 {
		rest, err := r.Decode(b)
		if err != nil {
			return err
		}
		if err := visit(&r); err != nil {
			return err
		}
		b = rest
	}
	return nil
}
