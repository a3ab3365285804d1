package verbs

import (
	"encoding/binary"
	"fmt"
	"net"

	"github.com/hydradb/hydradb/internal/sys/mem"
)

const maxOutstanding = 1 << 16

// tcpLink sends operations as frames. At the other end the stream's reader is the responder: it performs
// them in order, as an adapter would, and answers those that ask for it.
type tcpLink struct {
	stream
	outstanding mem.Queue[completion] // under stream.mu
}

func startTCP(c *Conn, socket net.Conn) {
	l := &tcpLink{}
	c.link = l
	l.start(c, socket, l.handle)
}

func (l *tcpLink) post(q *Queue, ops []Op) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	defer l.push()
	for _, op := range ops {
		for last := false; !last; {
			var piece Op
			piece, last = op.cut(maxPayload)
			if err := l.postPiece(q, &piece); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l *tcpLink) postPiece(q *Queue, op *Op) error {
	h := header{key: op.Remote.key, offset: uint64(op.Offset)}
	var payload, dst []byte
	var operands [16]byte
	switch op.Code {
	case Read:
		h.kind = frameRead
		h.length = uint32(len(op.Data))
		dst = op.Data
	case Write:
		h.kind = frameWrite
		payload = op.Data
		if op.Doorbell {
			h.flags = flagDoorbell
		}
	case CompareAndSwap:
		binary.LittleEndian.PutUint64(operands[:], op.Compare)
		binary.LittleEndian.PutUint64(operands[8:], op.Swap)
		h.kind = frameSwap
		h.length = 8
		payload = operands[:]
		dst = op.Data
	}
	if op.Code != Write || op.ID != 0 {
		if l.outstanding.Len() >= maxOutstanding {
			return errOverrun
		}
		h.flags |= flagAnswer
		l.outstanding.Push(completion{queue: q, id: op.ID, dst: dst})
	}
	return l.add(h, payload)
}

func (l *tcpLink) poll() {}

func (l *tcpLink) stopPolling() {}

func (l *tcpLink) describe(*Region, *attachment) (int, error) { return noFD, nil }

func (l *tcpLink) handle(h header, payload []byte) error {
	switch h.kind {
	case frameRead, frameWrite, frameSwap:
		return l.respond(h, payload)
	case frameDone:
		return l.complete(payload)
	case frameFailed:
		return ErrAccess
	default:
		return l.conn.control(h, payload, noFD)
	}
}

func (l *tcpLink) respond(h header, payload []byte) error {
	if h.kind == frameRead {
		l.waitForRoom()
	}
	r := l.conn.domain.find(h.key, l.conn)
	if err := r.use(func() error { return l.perform(r, h, payload) }); err != nil {
		return l.farewell(fmt.Errorf("an operation of the peer failed: %w", err))
	}
	if h.flags&flagDoorbell != 0 {
		r.ringIfArmed()
	}
	return nil
}

func (l *tcpLink) perform(r *Region, h header, payload []byte) error {
	memory := r.Bytes()
	length := uint64(h.length)
	if h.kind == frameWrite {
		length = uint64(len(payload))
	}
	if h.offset > uint64(len(memory)) || length > uint64(len(memory))-h.offset ||
		(h.kind != frameRead && r.access != ReadWrite) {
		return ErrAccess
	}
	target := memory[h.offset:][:length]
	var answer []byte
	var found [8]byte
	switch h.kind {
	case frameRead:
		answer = target
	case frameWrite:
		copy(target, payload)
	default:
		if len(payload) != 16 || length != 8 || h.offset%8 != 0 {
			return ErrProtocol
		}
		compare := binary.LittleEndian.Uint64(payload)
		swap := binary.LittleEndian.Uint64(payload[8:])
		answer = binary.LittleEndian.AppendUint64(found[:0], mem.CompareAndSwap(target, compare, swap))
	}
	if h.flags&flagAnswer == 0 {
		return nil
	}
	return l.send(header{kind: frameDone}, answer, noFD)
}

func (l *tcpLink) complete(result []byte) error {
	l.mu.Lock()
	if l.outstanding.Len() == 0 || len(l.outstanding.At(0).dst) != len(result) {
		l.mu.Unlock()
		return fmt.Errorf("%w: an answer that fits no operation", ErrProtocol)
	}
	done := l.outstanding.Pop()
	l.mu.Unlock()
	done.finish(result)
	return nil
}
