package replication

import (
	"sort"

	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

const (
	chunkSize = 64 << 10
	maxSpare  = 32
)

// cursor is a place between two records of one copy's log.
type cursor struct {
	offset   uint64          // bytes before it
	position record.Position // of the record before it
}

// log holds recent records, encoded and in chunks, so that a run of them is sent or stored as it lies.
// Its bytes stay as they are until they are trimmed or cut.
type log struct {
	chunks mem.Queue[chunk]
	end    cursor
	spare  [][]byte
	lent   uint64 // chunks that start before this offset are not reused
}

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

// room returns the chunk that takes the next size bytes.
func (l *log) room(size int) *chunk {
	if n := l.chunks.Len(); n > 0 {
		if last := l.chunks.At(n - 1); cap(last.data)-len(last.data) >= size {
			return last
		}
	}
	var data []byte
	if last := len(l.spare) - 1; last >= 0 && size <= chunkSize {
		data = l.spare[last]
		l.spare = l.spare[:last]
	} else {
		data = mem.Grow(nil, max(size, chunkSize))
	}
	l.chunks.Push(chunk{l.end, data})
	return l.chunks.At(l.chunks.Len() - 1)
}

// append adds r, and points its key and value into the log.
func (l *log) append(r *record.Record) {
	size := r.Size()
	c := l.room(size)
	c.data = r.Append(c.data)
	valueStart := len(c.data) - len(r.Value)
	r.Key = c.data[valueStart-len(r.Key) : valueStart]
	r.Value = c.data[valueStart:]
	l.end = cursor{l.end.offset + uint64(size), r.Position}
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
	i := sort.Search(l.chunks.Len(), func(i int) bool { return l.chunks.At(i).start.offset > from.offset }) - 1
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
	for {
		for run, _ := l.read(at, l.end); len(run) > 0; {
			size, position := record.Peek(run)
			if position > upTo {
				return at
			}
			run = run[size:]
			at = cursor{at.offset + uint64(size), position}
		}
	}
}

// find returns the cursor after the record at a position. Positions never repeat, so another copy whose
// log ends there has the same history up to it.
func (l *log) find(position record.Position) (cursor, bool) {
	if position == l.end.position {
		return l.end, true
	}
	i := sort.Search(l.chunks.Len(), func(i int) bool { return l.chunks.At(i).start.position > position }) - 1
	if i < 0 {
		return cursor{}, false
	}
	at := l.advance(l.chunks.At(i).start, position)
	return at, at.position == position
}

// cut drops the records after a cursor.
func (l *log) cut(at cursor) {
	for n := l.chunks.Len(); n > 0; n-- {
		last := l.chunks.At(n - 1)
		if last.start.offset < at.offset {
			last.data = last.data[:at.offset-last.start.offset]
			break
		}
		l.chunks.PopBack()
	}
	l.end = at
}

// trim drops the chunks that end at or before a position, as long as backlog bytes remain.
func (l *log) trim(upTo record.Position, backlog uint64) {
	for l.chunks.Len() > 0 {
		if end := l.chunkEnd(0); end.position > upTo || l.end.offset-end.offset < backlog {
			return
		}
		oldest := l.chunks.Pop()
		switch {
		case oldest.start.offset < l.lent:
		case cap(oldest.data) == chunkSize && len(l.spare) < maxSpare:
			l.spare = append(l.spare, oldest.data[:0])
		default:
			mem.Recycle(oldest.data)
		}
	}
}
