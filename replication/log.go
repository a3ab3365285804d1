package replication

import (
	"sort"

	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

const (
	// chunkSize is the size of a chunk, unless a single record needs more.
	chunkSize = 64 << 10
	// maxSpareChunks bounds the trimmed chunks that a log keeps for reuse.
	maxSpareChunks = 32
)

// cursor is a place between two records of one copy's log. Positions mean the same on every copy, and offsets do not.
type cursor struct {
	offset   uint64          // how many bytes this copy has logged before the place
	position record.Position // of the record before the place
}

// after returns the cursor after the next record, which has that size and position.
func (c cursor) after(size int, position record.Position) cursor {
	return cursor{offset: c.offset + uint64(size), position: position}
}

// log holds recent records, encoded and in chunks, so that a run of them is sent or stored as it lies.
// Its bytes stay as they are until they are trimmed or cut.
type log struct {
	chunks mem.Queue[chunk] // oldest first
	end    cursor           // after the last record
	spare  [][]byte         // empty chunks
	lent   uint64           // chunks that start before this offset are not reused: see lend
}

// chunk holds whole records.
type chunk struct {
	start cursor
	data  []byte
}

// reset empties the log. Its chunks are not reused, since the disk may still be reading them.
func (l *log) reset(at record.Position) {
	l.chunks = mem.Queue[chunk]{}
	l.end.position = at
}

// lend lets a reader keep the bytes before a cursor, even after they have been trimmed.
func (l *log) lend(upTo cursor) { l.lent = upTo.offset }

// append adds r, and points its key and value into the log.
func (l *log) append(r *record.Record) {
	size := r.Size()
	c := l.chunkWithRoom(size)
	c.data = r.Append(c.data)
	valueStart := len(c.data) - len(r.Value)
	r.Key = c.data[valueStart-len(r.Key) : valueStart]
	r.Value = c.data[valueStart:]
	l.end = l.end.after(size, r.Position)
}

// chunkWithRoom returns the chunk that takes the next size bytes, which is a new one if the last is too full.
func (l *log) chunkWithRoom(size int) *chunk {
	if l.chunks.Len() > 0 {
		last := l.lastChunk()
		if cap(last.data)-len(last.data) >= size {
			return last
		}
	}
	l.chunks.Push(chunk{start: l.end, data: l.allocate(size)})
	return l.lastChunk()
}

func (l *log) lastChunk() *chunk { return l.chunks.At(l.chunks.Len() - 1) }

// allocate returns the memory for a chunk that holds at least size bytes.
func (l *log) allocate(size int) []byte {
	if len(l.spare) == 0 || size > chunkSize {
		return mem.Grow(nil, max(size, chunkSize))
	}
	last := len(l.spare) - 1
	data := l.spare[last]
	l.spare = l.spare[:last]
	return data
}

// chunkAt returns the index of the chunk that holds the byte at an offset.
func (l *log) chunkAt(offset uint64) int {
	startsLater := func(i int) bool { return l.chunks.At(i).start.offset > offset }
	last := l.chunks.Len() - 1
	if !startsLater(last) {
		return last // a primary mostly reads what it has just logged, and need not search the backlog for that
	}
	return sort.Search(last, startsLater) - 1
}

// chunkEnd returns the cursor after chunk i.
func (l *log) chunkEnd(i int) cursor {
	if i+1 < l.chunks.Len() {
		return l.chunks.At(i + 1).start
	}
	return l.end
}

// read returns the records from one cursor towards a later one, as far as they lie in one chunk.
func (l *log) read(from, to cursor) (run []byte, next cursor) {
	i := l.chunkAt(from.offset)
	c := l.chunks.At(i)
	next = l.chunkEnd(i)
	if to.offset < next.offset {
		next = to
	}
	return c.data[from.offset-c.start.offset : next.offset-c.start.offset], next
}

// advance moves a cursor past all records up to a position.
func (l *log) advance(at cursor, upTo record.Position) cursor {
	if upTo >= l.end.position {
		return l.end
	}
	var run []byte
	for {
		if len(run) == 0 {
			run, _ = l.read(at, l.end)
		}
		size, position := record.Peek(run)
		if position > upTo {
			return at
		}
		run = run[size:]
		at = at.after(size, position)
	}
}

// find returns the cursor after the record at a position. Positions never repeat, so another copy whose
// log ends there has the same history up to it.
func (l *log) find(position record.Position) (_ cursor, found bool) {
	if position == l.end.position {
		return l.end, true
	}
	startsLater := func(i int) bool { return l.chunks.At(i).start.position > position }
	i := sort.Search(l.chunks.Len(), startsLater) - 1
	if i < 0 {
		return cursor{}, false
	}
	at := l.advance(l.chunks.At(i).start, position)
	return at, at.position == position
}

// cut drops the records after a cursor.
func (l *log) cut(at cursor) {
	for l.chunks.Len() > 0 {
		last := l.lastChunk()
		if last.start.offset < at.offset {
			last.data = last.data[:at.offset-last.start.offset]
			break
		}
		l.chunks.PopBack()
	}
	l.end = at
}

// trim drops the chunks that end at or before a position, as long as keep bytes remain.
func (l *log) trim(upTo record.Position, keep uint64) {
	for l.chunks.Len() > 0 {
		end := l.chunkEnd(0)
		if end.position > upTo || l.end.offset-end.offset < keep {
			return
		}
		oldest := l.chunks.Pop()
		l.release(oldest)
	}
}

// release lets the memory of a trimmed chunk be used again.
func (l *log) release(c chunk) {
	switch {
	case c.start.offset < l.lent: // it is left to the garbage collector
	case cap(c.data) == chunkSize && len(l.spare) < maxSpareChunks:
		l.spare = append(l.spare, c.data[:0])
	default:
		mem.Recycle(c.data)
	}
}
