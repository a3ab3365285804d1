package transport

import (
	"encoding/binary"

	"github.com/hydradb/hydradb/internal/format/ring"
	"github.com/hydradb/hydradb/internal/sys/mem"
	"github.com/hydradb/hydradb/verbs"
)

// Sender is the half of a channel that writes. It never waits: what the ring has no room for stays
// here, so its owner must stop sending when Unsent grows.
type Sender struct {
	queue   *verbs.Queue
	remote  *verbs.Remote
	size    int
	mailbox []byte
	track   bool

	staged   []byte // frames; those before front have been written
	front    int
	written  uint64 // positions in the stream
	consumed uint64
	rung     uint64
	ops      [2]verbs.Op
}

// Send stages the message that the parts make up, and returns the position of its end in the stream.
func (s *Sender) Send(parts ...[]byte) uint64 {
	left := 0
	for _, part := range parts {
		left += len(part)
	}
	s.staged = mem.Grow(s.staged, left+(left/(ring.MaxFrame(s.size)/2)+1)*(ring.FrameOverhead+8))
	var part []byte
	for more := true; more; {
		size := min(left, ring.MaxFrame(s.size)-ring.FrameOverhead)
		left -= size
		head := uint64(size) | ring.FlagPresent
		more = left > 0
		if more {
			head |= ring.FlagMore
		}
		position := s.written + uint64(s.Unsent())
		s.staged = binary.LittleEndian.AppendUint64(s.staged, head)
		start := len(s.staged)
		for missing := size; missing > 0; {
			if len(part) == 0 {
				part = parts[0]
				parts = parts[1:]
			}
			n := min(missing, len(part))
			s.staged = append(s.staged, part[:n]...)
			part = part[n:]
			missing = missing - n
		}
		tail := ring.Checksum(s.staged[start:], head, position)
		var zeros [8]byte
		s.staged = binary.LittleEndian.AppendUint64(append(s.staged, zeros[:ring.Padded(size)-size]...), tail)
	}
	return s.written + uint64(s.Unsent())
}

// Unsent returns how many bytes are staged and not yet written.
func (s *Sender) Unsent() int { return len(s.staged) - s.front }

// Flush writes as much as the ring has room for, and reports whether that was anything. Without wake the
// receiver is left asleep until the ring fills up. A failure shows on the connection.
func (s *Sender) Flush(wake bool) bool {
	if s.Unsent() == 0 {
		return false
	}
	if s.room() < s.Unsent() {
		s.takeCredit()
	}
	n := min(s.Unsent(), s.room())
	if n == 0 {
		return false
	}
	data := s.staged[s.front : s.front+n]
	at := int(s.written) & (s.size - 1)
	s.front += n
	s.written += uint64(n)

	ops := s.ops[:0]
	if first := s.size - at; first < n {
		ops = append(ops, verbs.Op{Code: verbs.Write, Remote: s.remote, Offset: ring.Offset + at, Data: data[:first]})
		data = data[first:]
		at = 0
	}
	last := verbs.Op{Code: verbs.Write, Remote: s.remote, Offset: ring.Offset + at, Data: data}
	if wake || s.Unsent() > 0 || s.written-s.rung >= uint64(s.size/4) {
		last.Doorbell = true
		s.rung = s.written
	}
	if s.track {
		last.ID = s.written
	}
	_ = s.queue.Post(append(ops, last))
	s.ops = [2]verbs.Op{}
	s.compact()
	return true
}

func (s *Sender) room() int { return s.size - int(s.written-s.consumed) }

func (s *Sender) takeCredit() {
	consumed := mem.Word(s.mailbox).Load()
	if mem.Word(s.mailbox[8:]).Load() == mem.Mix(consumed) && consumed > s.consumed && consumed <= s.written {
		s.consumed = consumed
	}
}

func (s *Sender) compact() {
	switch {
	case s.Unsent() == 0 && cap(s.staged) > keepBuffer:
		mem.Recycle(s.staged)
		s.staged = nil
		s.front = 0
	case s.front >= s.Unsent():
		s.staged = s.staged[:copy(s.staged, s.staged[s.front:])]
		s.front = 0
	}
}

// Landed returns the position up to which the stream is in the receiver's memory.
func (s *Sender) Landed() uint64 {
	landed, _ := s.queue.Poll()
	return landed
}
