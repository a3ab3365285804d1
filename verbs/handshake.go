package verbs

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"time"
)

// Every connection starts on TCP, with messages of this form:
//
//	| "HYDR" | version (2 bytes) | length (4 bytes) | JSON |
//
// The dialer sends a greeting. The listener answers with an offer: either its last word, or the providers
// that it has, with a ticket. The dialer joins on the best one that it can reach, where the ticket ties
// the new socket or queue pair to this handshake, and sends its choice.
const (
	magic           = "HYDR"
	protocolVersion = 1
	preambleSize    = 10

	maxGreeting      = 64 << 10
	maxOffer         = 32 << 20
	handshakeTimeout = 10 * time.Second
)

type greeting struct {
	Hello []byte `json:"hello"`
}

type offer struct {
	Reply    []byte `json:"reply"`
	Accepted bool   `json:"accepted"`
	// Ticket proves the dialer to the listener, and Receipt the listener to the dialer.
	Ticket  []byte `json:"ticket,omitempty"`
	Receipt []byte `json:"receipt,omitempty"`
	TCP     bool   `json:"tcp,omitempty"`
	SHM     string `json:"shm,omitempty"`  // an abstract Unix socket
	RDMA    string `json:"rdma,omitempty"` // an address for librdmacm
}

type choice struct {
	Provider Provider `json:"provider"`
}

const ticketSize = 16

func handshakeDeadline() time.Time { return time.Now().Add(handshakeTimeout) }

func writeMessage(w io.Writer, message any) error {
	body, err := json.Marshal(message)
	if err != nil {
		return err
	}
	out := binary.LittleEndian.AppendUint16([]byte(magic), protocolVersion)
	out = binary.LittleEndian.AppendUint32(out, uint32(len(body)))
	_, err = w.Write(append(out, body...))
	return err
}

func readMessage(r io.Reader, limit uint32, message any) error {
	var preamble [preambleSize]byte
	if _, err := io.ReadFull(r, preamble[:len(magic)]); err != nil {
		return lost(err)
	}
	if string(preamble[:len(magic)]) != magic {
		return fmt.Errorf("%w: the peer does not speak HydraDB's protocol (it sent %q)", ErrProtocol, preamble[:len(magic)])
	}
	if _, err := io.ReadFull(r, preamble[len(magic):]); err != nil {
		return lost(err)
	}
	if version := binary.LittleEndian.Uint16(preamble[4:]); version != protocolVersion {
		return fmt.Errorf("%w: the peer speaks version %d, this program %d", ErrProtocol, version, protocolVersion)
	}
	size := binary.LittleEndian.Uint32(preamble[6:])
	if size > limit {
		return fmt.Errorf("%w: a handshake message of %d bytes; the limit is %d", ErrProtocol, size, limit)
	}
	body := make([]byte, size)
	if _, err := io.ReadFull(r, body); err != nil {
		return lost(err)
	}
	if err := json.Unmarshal(body, message); err != nil {
		return fmt.Errorf("%w: %w", ErrProtocol, err)
	}
	return nil
}
