package verbs

import (
	"encoding/binary"
	"fmt"
)

// Frames carry control messages on every provider, and the operations too on tcp. Little-endian:
//
//	| kind | flags | unused | payload bytes | key | bytes to read | offset or call number | payload ...
//	0      1       2        4               8     12              16                      24
const (
	frameHeaderSize = 24
	maxPayload      = 32 << 10
)

type frameKind uint8

const (
	frameNote frameKind = iota + 1
	frameAttach
	frameAttached
	frameDenied
	frameDoorbell // shm
	frameRead     // tcp, like those below
	frameWrite
	frameSwap
	frameDone
	frameFailed
)

const (
	flagAnswer   = 1 << 0
	flagDoorbell = 1 << 1
)

type header struct {
	kind   frameKind
	flags  uint8
	key    Key
	length uint32
	offset uint64
}

func appendFrame(dst []byte, h header, payload []byte) []byte {
	dst = append(dst, byte(h.kind), h.flags, 0, 0)
	dst = binary.LittleEndian.AppendUint32(dst, uint32(len(payload)))
	dst = binary.LittleEndian.AppendUint32(dst, uint32(h.key))
	dst = binary.LittleEndian.AppendUint32(dst, h.length)
	dst = binary.LittleEndian.AppendUint64(dst, h.offset)
	return append(dst, payload...)
}

func parseHeader(b []byte) (h header, payloadSize int, err error) {
	if len(b) < frameHeaderSize {
		return h, 0, fmt.Errorf("%w: a frame of %d bytes", ErrProtocol, len(b))
	}
	size := binary.LittleEndian.Uint32(b[4:])
	h = header{
		kind: frameKind(b[0]), flags: b[1], key: Key(binary.LittleEndian.Uint32(b[8:])),
		length: binary.LittleEndian.Uint32(b[12:]), offset: binary.LittleEndian.Uint64(b[16:]),
	}
	if size > maxPayload || h.length > maxPayload {
		return h, 0, fmt.Errorf("%w: a frame announces more than %d bytes", ErrProtocol, maxPayload)
	}
	return h, int(size), nil
}
