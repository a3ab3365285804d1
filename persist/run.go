package persist

import (
	"encoding/binary"
	"errors"

	"github.com/cespare/xxhash/v2"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

// A run is some records of one copy, from its log, a snapshot or a checkpoint. The trailer is big-endian:
//
//	| records ... | position (8) | checksum (8) |
//
// The position is the one that the copy has reached with this run, or 0 if the run is not from the log. The checksum
// covers all before it, and the copy's generation.
//
// A record's header of 64 bytes would be most of a small write, so a run leaves out what is zero or unchanged:
//
//	| tag | key size | value size | [position] [clock] [expiry] [content] [caller] [outcome] | key | value |
//
//	tag       the kind less one (bits 0 and 1), and a bit for each part in brackets that is there
//	position  epoch, number; without it, the position follows that of the record before
//	clock     the difference from the record before
//	expiry    the difference from the last expiry in the run
//	content   type (1), cost
//	caller    id (8), number
//	outcome   status (1), result
//
// Numbers without a size are varints.
const (
	kindMask    = 0b11
	hasPosition = 1 << 2
	hasClock    = 1 << 3
	hasExpiry   = 1 << 4
	hasContent  = 1 << 5
	hasCaller   = 1 << 6
	hasOutcome  = 1 << 7

	runTrailerSize = 16
	// maxEncodedHeader bounds all of a record but its key and value.
	maxEncodedHeader = 96
)

var be = binary.BigEndian

var errMalformedRun = errors.New("a run of records is malformed")

// run is one as it is stored.
type run struct {
	generation uint64
	data       []byte
}

func (r run) position() record.Position {
	return record.Position(be.Uint64(r.data[len(r.data)-runTrailerSize:]))
}

func runChecksum(generation uint64, covered []byte) uint64 {
	return xxhash.Sum64(covered) ^ mem.Mix(generation)
}

func (r run) intact() bool {
	if len(r.data) < runTrailerSize {
		return false
	}
	covered := len(r.data) - 8
	return be.Uint64(r.data[covered:]) == runChecksum(r.generation, r.data[:covered])
}

// baseline is what the next record of a run is encoded against.
type baseline struct {
	position record.Position
	clock    int64
	expiry   int64
}

// runEncoder makes runs, one after another in one buffer.
type runEncoder struct {
	buffer []byte
	start  int // of the run in hand
	last   baseline
}

// pending returns the length of the run in hand.
func (e *runEncoder) pending() int { return len(e.buffer) - e.start }

func (e *runEncoder) add(r *record.Record) {
	b := e.buffer
	if needed := maxEncodedHeader + len(r.Key) + len(r.Value) + runTrailerSize; cap(b)-len(b) < needed {
		// The finished runs point into the old buffer, so only the one in hand moves.
		grown := make([]byte, 0, max(2*cap(b), e.pending()+needed))
		grown = append(grown, b[e.start:]...)
		b = grown
		e.start = 0
	}
	tagAt := len(b)
	tag := byte(r.Kind - 1)
	b = append(b, 0)
	b = binary.AppendUvarint(b, uint64(len(r.Key)))
	b = binary.AppendUvarint(b, uint64(len(r.Value)))
	if r.Position != e.last.position+1 {
		tag |= hasPosition
		b = binary.AppendUvarint(b, uint64(r.Position.Epoch()))
		b = binary.AppendUvarint(b, r.Position.Number())
	}
	e.last.position = r.Position
	if r.Clock != e.last.clock {
		tag |= hasClock
		b = binary.AppendVarint(b, r.Clock-e.last.clock)
		e.last.clock = r.Clock
	}
	if r.Expiry != 0 {
		tag |= hasExpiry
		b = binary.AppendVarint(b, r.Expiry-e.last.expiry)
		e.last.expiry = r.Expiry
	}
	if r.Type != layout.String || r.Cost != 0 {
		tag |= hasContent
		b = append(b, byte(r.Type))
		b = binary.AppendUvarint(b, uint64(r.Cost))
	}
	if r.Caller != 0 || r.Number != 0 {
		tag |= hasCaller
		b = be.AppendUint64(b, r.Caller)
		b = binary.AppendUvarint(b, r.Number)
	}
	if r.Status != 0 || r.Result != 0 {
		tag |= hasOutcome
		b = append(b, r.Status)
		b = binary.AppendVarint(b, r.Result)
	}
	b[tagAt] = tag
	b = append(b, r.Key...)
	b = append(b, r.Value...)
	e.buffer = b
}

// finish ends the run in hand, which is good until the next reset.
func (e *runEncoder) finish(generation uint64, position record.Position) run {
	e.buffer = be.AppendUint64(e.buffer, uint64(position))
	e.buffer = be.AppendUint64(e.buffer, runChecksum(generation, e.buffer[e.start:]))
	finished := run{generation: generation, data: e.buffer[e.start:]}
	e.start = len(e.buffer)
	e.last = baseline{}
	return finished
}

// reset empties the buffer, and lets go of one that a large value has blown up.
func (e *runEncoder) reset() {
	const keptBytes = 8 << 20
	if cap(e.buffer) > keptBytes {
		e.buffer = nil
	}
	*e = runEncoder{buffer: e.buffer[:0]}
}

// runDecoder reads the records of a run. Once the bytes have run out it yields zeros, and failed is set.
type runDecoder struct {
	rest   []byte
	last   baseline
	failed bool
}

// each visits the records of a run that is intact. A record points into the run, and is reused for the next.
func (r run) each(visit func(*record.Record) error) error {
	d := runDecoder{rest: r.data[:len(r.data)-runTrailerSize]}
	var next record.Record
	for len(d.rest) > 0 {
		d.decode(&next)
		if d.failed {
			return errMalformedRun
		}
		err := visit(&next)
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *runDecoder) decode(r *record.Record) {
	tag := d.byte()
	keySize := d.uvarint(layout.MaxKey)
	valueSize := d.uvarint(layout.MaxValue)
	*r = record.Record{Kind: record.Kind(tag&kindMask) + 1, Position: d.last.position + 1}
	if tag&hasPosition != 0 {
		epoch := d.uvarint(record.MaxEpoch)
		number := d.uvarint(record.MaxNumber)
		r.Position = record.Start(uint32(epoch)) + record.Position(number)
	}
	d.last.position = r.Position
	if tag&hasClock != 0 {
		d.last.clock += d.varint()
	}
	r.Clock = d.last.clock
	if tag&hasExpiry != 0 {
		d.last.expiry += d.varint()
		r.Expiry = d.last.expiry
	}
	if tag&hasContent != 0 {
		r.Type = layout.Type(d.byte())
		r.Cost = uint32(d.uvarint(1<<32 - 1))
	}
	if tag&hasCaller != 0 {
		r.Caller = d.uint64()
		r.Number = d.uvarint(1<<64 - 1)
	}
	if tag&hasOutcome != 0 {
		r.Status = d.byte()
		r.Result = d.varint()
	}
	r.Key = d.bytes(keySize)
	r.Value = d.bytes(valueSize)
	if r.Type > layout.Hash || uint64(r.Expiry) > layout.MaxExpiry {
		d.failed = true
	}
}

func (d *runDecoder) bytes(size uint64) []byte {
	if size > uint64(len(d.rest)) {
		d.failed = true
		return nil
	}
	taken := d.rest[:size:size]
	d.rest = d.rest[size:]
	return taken
}

func (d *runDecoder) byte() byte {
	if b := d.bytes(1); b != nil {
		return b[0]
	}
	return 0
}

func (d *runDecoder) uint64() uint64 {
	if b := d.bytes(8); b != nil {
		return be.Uint64(b)
	}
	return 0
}

func (d *runDecoder) uvarint(limit uint64) uint64 {
	value, size := binary.Uvarint(d.rest)
	if size <= 0 || value > limit {
		d.failed = true
		return 0
	}
	d.rest = d.rest[size:]
	return value
}

func (d *runDecoder) varint() int64 {
	value, size := binary.Varint(d.rest)
	if size <= 0 {
		d.failed = true
		return 0
	}
	d.rest = d.rest[size:]
	return value
}
