package transport

import (
	"encoding/binary"
	"fmt"

	"github.com/hydradb/hydradb/internal/format/ring"
	"github.com/hydradb/hydradb/internal/sys/mem"
	"github.com/hydradb/hydradb/verbs"
)

// Receiver is the half of a channel that reads. It trusts nothing in the ring.
type Receiver struct {
	queue      *verbs.Queue
	remote     *verbs.Remote
	ring       []byte
	maxMessage int

	consumed, credited uint64 // positions in the stream
	message            []byte
	partial            bool
	large              int // the size of the last message that outgrew keepBuffer
	credit             [16]byte
	ops                [1]verbs.Op
}

// Receive returns the next whole message, valid until the next call, or nil if there is none yet.
func (r *Receiver) Receive() ([]byte, error) {
	if !r.partial {
		r.message = r.message[:0]
		if cap(r.message) > keepBuffer {
			mem.Recycle(r.message)
			r.message = nil
		}
	}
	for {
		head := r.word(0)
		if head == 0 || !r.take(head) {
			return nil, nil
		}
		if len(r.message) > r.maxMessage {
			return nil, fmt.Errorf("%w: a message of more than %d bytes", verbs.ErrProtocol, r.maxMessage)
		}
		r.partial = head&ring.FlagMore != 0
		if !r.partial {
			if len(r.message) > keepBuffer {
				r.large = len(r.message)
			}
			return r.message, nil
		}
	}
}

// Consumed returns the position in the stream up to which frames have been taken.
func (r *Receiver) Consumed() uint64 { return r.consumed }

// Stuck reports whether the next frame has begun to arrive, and its position. A frame that is malformed
// cannot be told from one that is still landing, except that it stays so.
func (r *Receiver) Stuck() (position uint64, stuck bool) { return r.consumed, r.word(0) != 0 }

// Peek returns how many messages have begun to arrive, up to len(starts), and puts their first bytes there.
// Those are unchecked, perhaps cut short and may still change, so they are good only for guessing.
func (r *Receiver) Peek(starts [][]byte) (count int) {
	room := len(r.ring) - int(r.consumed-r.credited) // beyond it lie frames that have been taken
	for offset := 0; count < len(starts) && offset < room; {
		head := r.word(offset)
		if head == 0 {
			break
		}
		size := min(int(uint32(head)), ring.MaxFrame(len(r.ring)))
		starts[count], _ = r.span(offset+8, size)
		count++
		if head&ring.FlagMore != 0 || r.partial {
			break
		}
		offset += ring.Padded(size) + ring.FrameOverhead
	}
	return count
}

func (r *Receiver) word(offset int) uint64 {
	return mem.Word(r.ring[(int(r.consumed)+offset)&(len(r.ring)-1):]).Load()
}

// span returns a stretch of the ring, in two parts where it wraps.
func (r *Receiver) span(offset, size int) (first, second []byte) {
	at := (int(r.consumed) + offset) & (len(r.ring) - 1)
	n := min(size, len(r.ring)-at)
	return r.ring[at : at+n], r.ring[:size-n]
}

func (r *Receiver) take(head uint64) bool {
	size := int(uint32(head))
	frame := ring.Padded(size) + ring.FrameOverhead
	if frame > ring.MaxFrame(len(r.ring)) {
		return false
	}
	tail := r.word(frame - 8)
	if tail == 0 {
		return false
	}
	first, second := r.span(8, size)
	if len(r.message)+size >= cap(r.message) && r.partial {
		r.message = mem.Grow(r.message, r.large+1-len(r.message)) // in one step, since large messages come in runs
	}
	r.message = mem.Grow(r.message, size+1) // never nil
	message := append(append(r.message, first...), second...)
	if ring.Checksum(message[len(r.message):], head, r.consumed) != tail {
		return false
	}
	r.message = message
	r.consumed += uint64(frame)
	if r.consumed-r.credited >= uint64(len(r.ring)/4) {
		r.returnCredit()
	}
	return true
}

// returnCredit ignores a failure, which shows on the connection: a revoked ring is drained after its end.
func (r *Receiver) returnCredit() {
	// Zeroing each frame at once would take its cache lines from the sender in the middle of a round trip.
	taken := int(r.consumed - r.credited)
	first, second := r.span(-taken, taken)
	clear(first)
	clear(second)
	r.credited = r.consumed
	binary.LittleEndian.PutUint64(r.credit[:], r.consumed)
	binary.LittleEndian.PutUint64(r.credit[8:], mem.Mix(r.consumed))
	r.ops[0] = verbs.Op{Code: verbs.Write, Remote: r.remote, Data: r.credit[:], Doorbell: true}
	_ = r.queue.Post(r.ops[:])
}
