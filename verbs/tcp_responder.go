package verbs

import (
	"fmt"

	"github.com/hydradb/hydradb/internal/sys/mem"
)

// responder does on tcp what an adapter does on rdma: it performs the peer's operations in order, and answers those
// that ask for it. It runs on the goroutine that reads the socket, and trusts nothing in a frame.
type responder struct {
	conn    *Conn
	answers *stream
}

func (s responder) respond(h header, payload []byte) error {
	if h.kind == frameRead {
		// The wait comes before the region's lock, or a peer that takes no answers could hold up Revoke.
		s.answers.waitForRoom()
	}
	r := s.conn.findRegion(h.key)
	err := r.whileOpen(func() error { return s.perform(r, h, payload) })
	if err != nil {
		return s.answers.failAfterFlush(fmt.Errorf("an operation of the peer failed: %w", err))
	}
	if h.flags&flagDoorbell != 0 {
		r.ringIfArmed()
	}
	return nil
}

func (s responder) perform(r *Region, h header, payload []byte) error {
	r.checkHeldOpen()
	target, err := targetOf(r, h, payload)
	if err != nil {
		return err
	}
	var answer []byte
	var word [wordSize]byte
	switch h.kind {
	case frameRead:
		answer = target
	case frameWrite:
		copy(target, payload)
	case frameSwap:
		if len(payload) != swapPayloadSize || len(target) != wordSize || h.offset%wordSize != 0 {
			return ErrProtocol
		}
		compare := le.Uint64(payload)
		swap := le.Uint64(payload[wordSize:])
		found := mem.CompareAndSwap(target, compare, swap)
		answer = le.AppendUint64(word[:0], found)
	}
	if h.flags&flagAnswer == 0 {
		return nil
	}
	return s.answers.send(header{kind: frameDone}, answer, noFD)
}

// targetOf returns the bytes of a region that a frame addresses, if the peer may do with them what the frame asks.
func targetOf(r *Region, h header, payload []byte) ([]byte, error) {
	if h.kind != frameRead && r.access != ReadWrite {
		return nil, ErrAccess
	}
	length := uint64(h.length)
	if h.kind == frameWrite {
		length = uint64(len(payload))
	}
	memory := r.Bytes()
	size := uint64(len(memory))
	if h.offset > size || length > size-h.offset {
		return nil, ErrAccess
	}
	return memory[h.offset:][:length], nil
}
