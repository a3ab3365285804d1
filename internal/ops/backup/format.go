// Package backup writes a cluster's keyspaces into one file, and restores them from it.
package backup

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
)

// A backup is a line that names its format, and then frames. Little-endian:
//
//	| kind | size | payload | sum |
//	0      1      5
//
// The sum is the xxhash of the sum before it, or of 0, and of this frame up to its own. So no frame can be
// changed, left out or moved.
const (
	format    = 1
	firstLine = "hydradb backup format %d\n"

	kindKeyspace = 1 // a Keyspace as JSON, to which the shards up to the next one belong
	kindChanges  = 2 // of one shard, in their order
	kindShardEnd = 3 // the changes since the last end give a shard as it was at one instant
	kindAbandon  = 4 // they are to be ignored
	kindEnd      = 5 // the Summary as JSON

	frameBytes = 1 << 20
	maxFrame   = frameBytes + 2*record.MaxSize
)

// Summary describes a backup.
type Summary struct {
	ClusterID string     `json:"cluster_id"`
	Version   string     `json:"version"`
	Began     time.Time  `json:"began"`
	Keyspaces []Keyspace `json:"keyspaces"`
}

// Keyspace is one keyspace's settings, and about what it held.
type Keyspace struct {
	cluster.Keyspace
	Items     int64 `json:"items"`
	UsedBytes int64 `json:"used_bytes"`
}

// ErrDamaged means that a file is not a backup as it was written.
var ErrDamaged = errors.New("the backup is damaged")

func chain(previous uint64, head, payload []byte) uint64 {
	d := xxhash.New()
	for _, part := range [][]byte{binary.LittleEndian.AppendUint64(nil, previous), head, payload} {
		_, _ = d.Write(part) // it never fails
	}
	return d.Sum64()
}

type frameWriter struct {
	out *bufio.Writer
	sum uint64
}

func (w *frameWriter) write(kind byte, payload []byte) error {
	head := binary.LittleEndian.AppendUint32([]byte{kind}, uint32(len(payload)))
	w.sum = chain(w.sum, head, payload)
	_, _ = w.out.Write(head) // the last write repeats an error
	_, _ = w.out.Write(payload)
	_, err := w.out.Write(binary.LittleEndian.AppendUint64(nil, w.sum))
	return err
}

type frameReader struct {
	in     *bufio.Reader
	sum    uint64
	offset int64
	buffer []byte
}

func newFrameReader(from io.Reader) (*frameReader, error) {
	r := &frameReader{in: bufio.NewReader(from)}
	line, err := r.in.ReadSlice('\n')
	if err != nil && err != io.EOF && !errors.Is(err, bufio.ErrBufferFull) {
		return nil, err
	}
	var found int
	if _, err := fmt.Sscanf(string(line), firstLine, &found); err != nil || string(line) != fmt.Sprintf(firstLine, found) {
		return nil, errors.New("this is no backup of HydraDB, or its start is damaged: give a file that `hydractl backup` wrote")
	}
	r.offset = int64(len(line))
	if found != format {
		return nil, fmt.Errorf("the backup has format %d, and this program reads format %d: run a newer version", found, format)
	}
	return r, nil
}

// next returns a frame, which is good until the next call.
func (r *frameReader) next() (kind byte, payload []byte, err error) {
	var head [5]byte
	_, err = io.ReadFull(r.in, head[:])
	size := int(binary.LittleEndian.Uint32(head[1:]))
	if err == nil && size > maxFrame {
		return 0, nil, r.damage("a size is out of range")
	}
	if err == nil {
		r.buffer = slices.Grow(r.buffer[:0], size+8)[:size+8]
		_, err = io.ReadFull(r.in, r.buffer)
	}
	if err == io.EOF || errors.Is(err, io.ErrUnexpectedEOF) {
		return 0, nil, r.damage("it is cut short")
	}
	if err != nil {
		return 0, nil, err
	}
	r.sum = chain(r.sum, head[:], r.buffer[:size])
	if r.sum != binary.LittleEndian.Uint64(r.buffer[size:]) {
		return 0, nil, r.damage("a checksum is wrong")
	}
	r.offset += int64(len(head) + len(r.buffer))
	return head[0], r.buffer[:size], nil
}

func (r *frameReader) damage(what string) error {
	return fmt.Errorf("%w: %s after byte %d: copy it again, or use another", ErrDamaged, what, r.offset)
}

// A change is a byte, which is 0 for a deletion and else the value's type plus 1, then the expiry in Unix
// milliseconds and the cost as uvarints, and then key and value as one field of a hash.
func appendChange(dst []byte, r *record.Record) []byte {
	what := byte(r.Type) + 1
	if r.Kind == record.Delete {
		what = 0
	}
	dst = binary.AppendUvarint(binary.AppendUvarint(append(dst, what), uint64(r.Expiry)), uint64(r.Cost))
	return layout.AppendField(dst, r.Key, r.Value)
}

func eachChange(b []byte, visit func(*record.Record) error) (err error) {
	number := func(most uint64) uint64 {
		value, size := binary.Uvarint(b)
		if size <= 0 || value > most {
			err = fmt.Errorf("%w: a key's entry is malformed", ErrDamaged)
			return 0
		}
		b = b[size:]
		return value
	}
	text := func(most int) (taken []byte) {
		size := number(uint64(most))
		if size > uint64(len(b)) {
			size, err = 0, fmt.Errorf("%w: a key's entry is cut short", ErrDamaged)
		}
		taken = b[:size]
		b = b[size:]
		return taken
	}
	var r record.Record
	for len(b) > 0 && err == nil {
		what := number(uint64(layout.Hash) + 1)
		r.Kind = record.Put
		r.Type = layout.Type(max(what, 1) - 1)
		if what == 0 {
			r.Kind = record.Delete
		}
		r.Expiry, r.Cost = int64(number(layout.MaxExpiry)), uint32(number(math.MaxUint32))
		r.Key, r.Value = text(layout.MaxKey), text(layout.MaxValue)
		if err == nil {
			err = visit(&r)
		}
	}
	return err
}
