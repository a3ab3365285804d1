// Package record defines the entries of a shard's log. Snapshots, and what is read back from disk, are
// streams of the same records, so one function applies them all.
package record

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/hydradb/hydradb/internal/format/layout"
)

// Position is a place in a shard's log, and the version of the item written there: an epoch of 20 bits
// above a number of 42. Each epoch counts from 0, so positions never repeat and compare as integers.
type Position uint64

const numberBits = 42

// The largest parts of a position.
const (
	MaxEpoch  = 1<<20 - 1
	MaxNumber = 1<<numberBits - 1
)

// Start returns the first position of an epoch.
func Start(epoch uint32) Position { return Position(epoch) << numberBits }

// Epoch returns the epoch of p.
func (p Position) Epoch() uint32 { return uint32(p >> numberBits) }

// Number returns the place of p within its epoch.
func (p Position) Number() uint64 { return uint64(p & MaxNumber) }

// Follows reports whether p can come right after previous in a log whose positions are a stride apart.
func (p Position) Follows(previous, stride Position) bool {
	return p == previous+stride || (p > previous && p.Number() == 0)
}

func (p Position) String() string { return fmt.Sprintf("%d.%d", p.Epoch(), p.Number()) }

// Kind says what a record does. None depends on what was there before, so replaying a log over a
// snapshot that was taken meanwhile ends in the right state.
type Kind uint8

// The kinds of records.
const (
	Put    Kind = iota + 1 // the key has this content
	Delete                 // the key is gone
	Note                   // no key changes: an epoch starts, or a caller's write has an outcome
	Forget                 // callers whose last write is at or before Result are forgotten
)

// Outcome identifies a client's write and says how it ended. Caller is 0 for the primary's own records.
type Outcome struct {
	Caller uint64
	Number uint64
	Status uint8
	Result int64
}

// Record is one entry. Little-endian:
//
//	| size | kind | type | key bytes | position | clock | expiry | caller | number | result | cost | status |
//	0      4      5      6           8          16      24       32       40       48       56     60
//	| unused | key | value |
//	61       64
//
// In a Note or a Forget, an expiry other than 0 is the wall clock at the moment when the shard's clock was read.
//
// The frame that carries it, or the disk entry made from it, has the checksum.
type Record struct {
	Kind     Kind
	Position Position
	Clock    int64 // the shard's clock, in Unix milliseconds
	Key      []byte
	layout.Content
	Outcome
}

// The sizes of records.
const (
	HeaderSize = 64
	MaxSize    = HeaderSize + layout.MaxKey + layout.MaxValue
)

// LookAhead is how many records or requests can wait for memory together.
const LookAhead = 16

// ErrMalformed means that bytes are no record.
var ErrMalformed = errors.New("malformed log record")

// Size returns the length of the encoding.
func (r *Record) Size() int { return HeaderSize + len(r.Key) + len(r.Value) }

// Append adds the encoding to dst.
func (r *Record) Append(dst []byte) []byte {
	var h [HeaderSize]byte
	le := binary.LittleEndian
	le.PutUint32(h[0:], uint32(r.Size()))
	h[4], h[5], h[60] = byte(r.Kind), byte(r.Type), r.Status
	le.PutUint16(h[6:], uint16(len(r.Key)))
	le.PutUint64(h[8:], uint64(r.Position))
	le.PutUint64(h[16:], uint64(r.Clock))
	le.PutUint64(h[24:], uint64(r.Expiry))
	le.PutUint64(h[32:], r.Caller)
	le.PutUint64(h[40:], r.Number)
	le.PutUint64(h[48:], uint64(r.Result))
	le.PutUint32(h[56:], r.Cost)
	return append(append(append(dst, h[:]...), r.Key...), r.Value...)
}

// Decode reads the first record of b, which it goes on pointing into, and returns the rest.
func (r *Record) Decode(b []byte) (rest []byte, err error) {
	if len(b) < HeaderSize {
		return nil, ErrMalformed
	}
	le := binary.LittleEndian
	size := int(le.Uint32(b))
	keyEnd := HeaderSize + int(le.Uint16(b[6:]))
	if size > len(b) || keyEnd > size || keyEnd > HeaderSize+layout.MaxKey || size-keyEnd > layout.MaxValue {
		return nil, ErrMalformed
	}
	r.Kind = Kind(b[4])
	r.Type = layout.Type(b[5])
	r.Status = b[60]
	r.Position = Position(le.Uint64(b[8:]))
	r.Clock = int64(le.Uint64(b[16:]))
	r.Expiry = int64(le.Uint64(b[24:]))
	r.Caller = le.Uint64(b[32:])
	r.Number = le.Uint64(b[40:])
	r.Result = int64(le.Uint64(b[48:]))
	r.Cost = le.Uint32(b[56:])
	r.Key = b[HeaderSize:keyEnd]
	r.Value = b[keyEnd:size]
	if r.Kind < Put || r.Kind > Forget || r.Type > layout.Hash || uint64(r.Expiry) > layout.MaxExpiry || r.Position>>numberBits > MaxEpoch {
		return nil, ErrMalformed
	}
	return b[size:], nil
}

// Peek returns the size and position of the first record of b, which is known to be well formed.
func Peek(b []byte) (size int, position Position) {
	return int(binary.LittleEndian.Uint32(b)), Position(binary.LittleEndian.Uint64(b[8:]))
}

// ShiftExpiries adds so many milliseconds to each expiry of a Put in b, which is known to be well formed. One that has
// been cut to the limit stays there.
func ShiftExpiries(b []byte, by int64) {
	for len(b) > 0 {
		expiry := int64(binary.LittleEndian.Uint64(b[24:]))
		if Kind(b[4]) == Put && expiry != 0 && expiry != layout.MaxExpiry {
			binary.LittleEndian.PutUint64(b[24:], uint64(min(max(expiry+by, 1), layout.MaxExpiry)))
		}
		size, _ := Peek(b)
		b = b[size:]
	}
}

// Each calls visit for each record of b, until an error.
func Each(b []byte, visit func(*Record) error) (err error) {
	var r Record
	for len(b) > 0 && err == nil {
		b, err = r.Decode(b)
		if err == nil {
			err = visit(&r)
		}
	}
	return err
}

// Batch is work for the disk of one copy, in the order of its fields. Doing it again changes nothing.
type Batch struct {
	Wipe     bool   // drop what is there, and mark the copy unusable
	Snapshot []byte // records that do not move the position
	Complete bool   // the snapshot is whole, and stands for Base
	Base     Position
	Log      [][]byte // runs of records; each becomes durable together with its position

	// Fragile marks data that is void unless its last batch was Final: a cache must not bring back old values.
	Fragile bool
	Final   bool // nothing that was acknowledged is missing
}
