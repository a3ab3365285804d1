package persist

import (
	"encoding/binary"
	"errors"
	"math"

	"github.com/cespare/xxhash/v2"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

// A run is some records of one copy, from its log, a snapshot or a checkpoint:
//
//	+--------+--------+-- ... --+--------------+--------------+
//	| record | record |         | position (8) | checksum (8) |
//	+--------+--------+-- ... --+--------------+--------------+
//	|<------------- the checksum covers ------>|
//
// The position is the one that the copy reaches with this run, or noPosition if the run is not from the log. The
// checksum is an xxhash, mixed with the copy's generation so that a run under the wrong key fails it too.
//
// A record's header of 64 bytes in memory would be most of a small write. So a run leaves out what is zero, or follows
// from the records before it in the same run:
//
//	+---------+----------+------------+----------------+-----+-------+
//	| tag (1) | key size | value size | optional parts | key | value |
//	+---------+----------+------------+----------------+-----+-------+
//
// Bits 0 and 1 of the tag are the record's kind, less one. Each other bit announces a part, and they come in order:
//
//	bit  part      holds                                      without it
//	2    position  epoch, number                              one more than in the record before
//	3    clock     the difference from the record before      as in the record before
//	4    expiry    the difference from the run's last expiry  none
//	5    content   type (1), cost                             both 0
//	6    caller    id (8), number                             both 0
//	7    outcome   status (1), result                         both 0
//
// Numbers with a size are big-endian, and the others are varints. The differences and the result are signed.
const (
	kindMask    = 0b11
	hasPosition = 1 << 2
	hasClock    = 1 << 3
	hasExpiry   = 1 << 4
	hasContent  = 1 << 5
	hasCaller   = 1 << 6
	hasOutcome  = 1 << 7

	runChecksumSize = 8
	runTrailerSize  = 8 + runChecksumSize
	// maxEncodedHeader bounds all of a record but its key and value.
	maxEncodedHeader = 96
)

// noPosition stands in the trailer of a run that is from a snapshot or a checkpoint.
const noPosition record.Position = 0

var errMalformedRun = errors.New("a run of records is malformed")

// run is a run as it is stored.
type run struct {
	generation uint64
	data       []byte // with the trailer
}

func (r run) position() record.Position {
	return record.Position(be.Uint64(r.data[len(r.data)-runTrailerSize:]))
}

func runChecksum(generation uint64, covered []byte) uint64 {
	return xxhash.Sum64(covered) ^ mem.Mix(generation)
}

// intact reports whether the run passes its checksum.
func (r run) intact() bool {
	if len(r.data) < runTrailerSize {
		return false
	}
	covered := len(r.data) - runChecksumSize
	return be.Uint64(r.data[covered:]) == runChecksum(r.generation, r.data[:covered])
}

// baseline is what the next record of a run is encoded against.
type baseline struct {
	position record.Position
	clock    int64
	expiry   int64
}

// runEncoder makes runs, one after another in one buffer. The run that add appends to is the open run.
type runEncoder struct {
	buffer []byte
	start  int // where the open run starts
	last   baseline
}

// pending returns the length of the open run.
func (e *runEncoder) pending() int { return len(e.buffer) - e.start }

func (e *runEncoder) add(r *record.Record) {
	needed := maxEncodedHeader + len(r.Key) + len(r.Value) + runTrailerSize
	if cap(e.buffer)-len(e.buffer) < needed {
		e.grow(needed)
	}
	b := e.appendHeader(e.buffer, r)
	b = append(b, r.Key...)
	b = append(b, r.Value...)
	e.buffer = b
}

// grow moves the open run into a buffer with the needed room. The finished runs stay in the old buffer, to which they
// point.
func (e *runEncoder) grow(needed int) {
	grown := make([]byte, 0, max(2*cap(e.buffer), e.pending()+needed))
	e.buffer = append(grown, e.buffer[e.start:]...)
	e.start = 0
}

// appendHeader appends all of a record but its key and value, and makes the record the baseline of the next.
func (e *runEncoder) appendHeader(b []byte, r *record.Record) []byte {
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
	if r.Type != 0 || r.Cost != 0 {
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
	return b
}

// finish ends the open run and returns it. Its bytes are valid until the next reset.
func (e *runEncoder) finish(generation uint64, position record.Position) run {
	e.buffer = be.AppendUint64(e.buffer, uint64(position))
	checksum := runChecksum(generation, e.buffer[e.start:])
	e.buffer = be.AppendUint64(e.buffer, checksum)
	finished := run{generation: generation, data: e.buffer[e.start:]}
	e.start = len(e.buffer)
	e.last = baseline{}
	return finished
}

// reset empties the buffer. It gives up a buffer that has grown for a large value.
func (e *runEncoder) reset() {
	const keptBytes = 8 << 20
	if cap(e.buffer) > keptBytes {
		e.buffer = nil
	}
	*e = runEncoder{buffer: e.buffer[:0]}
}

// runDecoder reads the records of a run. For a field that is cut short or out of range it yields zero and sets failed,
// so that its caller checks only once for each record.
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
		r.Cost = uint32(d.uvarint(math.MaxUint32))
	}
	if tag&hasCaller != 0 {
		r.Caller = d.uint64()
		r.Number = d.uvarint(math.MaxUint64)
	}
	if tag&hasOutcome != 0 {
		r.Status = d.byte()
		r.Result = d.varint()
	}
	r.Key = d.bytes(keySize)
	r.Value = d.bytes(valueSize)
	if !r.Type.Known() || uint64(r.Expiry) > layout.MaxExpiry {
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
	b := d.bytes(1)
	if b == nil {
		return 0
	}
	return b[0]
}

func (d *runDecoder) uint64() uint64 {
	b := d.bytes(8)
	if b == nil {
		return 0
	}
	return be.Uint64(b)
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
