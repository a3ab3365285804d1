package backup

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

// A backup is a line that names its format, and then frames. Little-endian:
//
//	| kind | size | payload | sum |
//	0      1      5
//
// A frame's sum is the xxhash of the previous frame's sum, or of 0, followed by the frame's kind, size and payload.
// Because the sums form a chain, no frame can be changed, left out or moved. The frames come in this order:
//
//	backup   = keyspace* End
//	keyspace = Keyspace attempt*
//	attempt  = Changes* (ShardEnd | Abandon)
const (
	format    = 1
	firstLine = "hydradb backup format %d\n"

	kindKeyspace = 1 // holds a Keyspace as JSON; the shards that follow belong to it
	kindChanges  = 2 // holds changes of one shard, in their order
	kindShardEnd = 3 // the changes of this attempt give a shard as it was at one instant
	kindAbandon  = 4 // the changes of this attempt are to be ignored
	kindEnd      = 5 // holds the Summary as JSON

	headBytes = 5
	sumBytes  = 8

	// frameBytes is the size at which a frame of changes is ended. Its last change may take it beyond that.
	frameBytes = 1 << 20
	// maxFrame is the largest payload that a reader accepts.
	maxFrame = frameBytes + 2*record.MaxSize
)

// Summary describes a backup.
type Summary struct {
	ClusterID string     `json:"cluster_id"`
	Version   string     `json:"version"`
	Began     time.Time  `json:"began"`
	Keyspaces []Keyspace `json:"keyspaces"`
}

// Keyspace is one keyspace's settings, and roughly how much it held.
type Keyspace struct {
	cluster.Keyspace
	Items     int64 `json:"items"`
	UsedBytes int64 `json:"used_bytes"`
}

// ErrDamaged means that a file is not a backup as it was written.
var ErrDamaged = errors.New("the backup is damaged")

// chainSum returns a frame's sum, given that of the frame before it.
func chainSum(previous uint64, head, payload []byte) uint64 {
	digest := xxhash.New()
	for _, part := range [][]byte{binary.LittleEndian.AppendUint64(nil, previous), head, payload} {
		_, _ = digest.Write(part) // it never fails
	}
	return digest.Sum64()
}

// frameWriter writes a backup. Its bufio.Writer repeats its first error ever after, so only last writes are checked.
type frameWriter struct {
	out *bufio.Writer
	sum uint64 // of the last frame
}

func newFrameWriter(to io.Writer) *frameWriter {
	w := &frameWriter{out: bufio.NewWriter(to)}
	_, _ = fmt.Fprintf(w.out, firstLine, format)
	return w
}

func (w *frameWriter) write(kind byte, payload []byte) error {
	head := binary.LittleEndian.AppendUint32([]byte{kind}, uint32(len(payload)))
	w.sum = chainSum(w.sum, head, payload)
	_, _ = w.out.Write(head)
	_, _ = w.out.Write(payload)
	_, err := w.out.Write(binary.LittleEndian.AppendUint64(nil, w.sum))
	return err
}

// frameReader reads frames, and checks their sums.
type frameReader struct {
	in     *bufio.Reader
	sum    uint64 // of the last frame
	offset int64  // in the file, of the next frame
	buffer []byte
}

// newFrameReader reads the first line of a backup.
func newFrameReader(from io.Reader) (*frameReader, error) {
	in := bufio.NewReader(from)
	line, err := in.ReadSlice('\n')
	if err != nil && err != io.EOF && !errors.Is(err, bufio.ErrBufferFull) {
		return nil, err
	}
	if err := checkFirstLine(string(line)); err != nil {
		return nil, err
	}
	return &frameReader{in: in, offset: int64(len(line))}, nil
}

func checkFirstLine(line string) error {
	var found int
	_, err := fmt.Sscanf(line, firstLine, &found)
	if err != nil || line != fmt.Sprintf(firstLine, found) {
		return errors.New("this is no backup of HydraDB, or its start is damaged: " +
			"give a file that `hydractl backup` wrote")
	}
	if found != format {
		return fmt.Errorf("the backup has format %d, and this program reads format %d: run a newer version",
			found, format)
	}
	return nil
}

// next returns a frame, whose payload is valid until the next call.
func (r *frameReader) next() (kind byte, payload []byte, err error) {
	var head [headBytes]byte
	if err := r.readFull(head[:]); err != nil {
		return 0, nil, err
	}
	size := int(binary.LittleEndian.Uint32(head[1:]))
	if size > maxFrame {
		return 0, nil, r.damaged("a size is out of range")
	}

	r.buffer = slices.Grow(r.buffer[:0], size+sumBytes)
	r.buffer = r.buffer[:size+sumBytes]
	if err := r.readFull(r.buffer); err != nil {
		return 0, nil, err
	}
	payload = r.buffer[:size]
	r.sum = chainSum(r.sum, head[:], payload)
	if r.sum != binary.LittleEndian.Uint64(r.buffer[size:]) {
		return 0, nil, r.damaged("a checksum is wrong")
	}
	r.offset += int64(headBytes + size + sumBytes)
	return head[0], payload, nil
}

func (r *frameReader) readFull(into []byte) error {
	_, err := io.ReadFull(r.in, into)
	if err == io.EOF || errors.Is(err, io.ErrUnexpectedEOF) {
		return r.damaged("it is cut short")
	}
	return err
}

// atEnd reports whether no byte follows the last frame.
func (r *frameReader) atEnd() bool {
	_, err := r.in.ReadByte()
	return err == io.EOF
}

func (r *frameReader) damaged(what string) error {
	return fmt.Errorf("%w: %s after byte %d: copy it again, or use another", ErrDamaged, what, r.offset)
}
