package verbs

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/hydradb/hydradb/internal/sys/sockets"
)

// Every connection starts on TCP, with messages of this form:
//
//	| "HYDR" | form (2 bytes) | length (4 bytes) | JSON |
//
// The dialer sends a greeting. The listener answers with an offer: either its last word, or the providers
// that it has, with a ticket. The dialer joins on the best one that it can reach, where the ticket ties
// the new socket or queue pair to this handshake, and sends its choice.
//
// The form never changes, so that any two releases can tell each other which versions of the rest they speak.
const (
	magic                        = "HYDR"
	form                         = 1
	oldestVersion, newestVersion = 1, 1

	preambleSize = 10

	maxGreeting      = 64 << 10
	maxOffer         = 32 << 20
	handshakeTimeout = 10 * time.Second
)

type greeting struct {
	Hello  []byte `json:"hello"`
	Oldest int    `json:"oldest"`
	Newest int    `json:"newest"`
}

// agree returns the newest version that both ends speak.
func (g *greeting) agree() (version int, err error) {
	version = min(g.Newest, newestVersion)
	if version < max(g.Oldest, oldestVersion) {
		return 0, fmt.Errorf("%w: the caller speaks versions %d to %d of the protocol, and the server %d to %d: upgrade the older of the two",
			ErrProtocol, g.Oldest, g.Newest, oldestVersion, newestVersion)
	}
	return version, nil
}

type offer struct {
	Refusal  string `json:"refusal,omitempty"` // of the greeting, which its owner has not seen
	Version  int    `json:"version"`
	Reply    []byte `json:"reply"`
	Accepted bool   `json:"accepted"`
	// Ticket proves the dialer to the listener, and Receipt the listener to the dialer.
	Ticket  []byte `json:"ticket,omitempty"`
	Receipt []byte `json:"receipt,omitempty"`
	TCP     bool   `json:"tcp,omitempty"`
	SHM     string `json:"shm,omitempty"`  // an abstract Unix socket
	RDMA    string `json:"rdma,omitempty"` // an address for librdmacm

	Alias *sockets.Hint `json:"alias,omitempty"`
}

func (o *offer) check() error {
	switch {
	case o.Refusal != "":
		return fmt.Errorf("%w: %.300s", ErrProtocol, o.Refusal)
	case o.Version < oldestVersion || o.Version > newestVersion:
		return fmt.Errorf("%w: the server chose version %d, which was not on offer", ErrProtocol, o.Version)
	}
	return nil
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
	out := binary.LittleEndian.AppendUint16([]byte(magic), form)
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
	if found := binary.LittleEndian.Uint16(preamble[4:]); found != form {
		return fmt.Errorf("%w: a handshake of the unknown form %d", ErrProtocol, found)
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
