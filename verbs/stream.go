package verbs

import (
	"bufio"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/sockets"
)

const (
	maxUnsent  = 64 << 20 // past this the connection fails
	pauseAbove = 4 << 20  // past this the responder takes no more requests that need an answer
	keepUnsent = 1 << 20  // a larger buffer goes back to the heap

	unackedLimit = 10 * time.Second
)

// stream carries frames over TCP. Frames from all goroutines gather in one buffer, so that they share a
// system call. What the socket does not take at once, a goroutine writes, so no sender waits for the network.
type stream struct {
	conn     *Conn
	socket   net.Conn
	direct   syscall.RawConn // nil under TLS
	tryWrite func(fd uintptr) bool

	mu      sync.Mutex
	filled  sync.Cond // unsent is not empty, or the stream is closed
	drained sync.Cond
	unsent  []byte
	writing bool
	closed  bool
	last    error // when set, the connection fails with it once unsent has been written
}

func (s *stream) start(c *Conn, socket net.Conn, handle func(header, []byte) error) {
	s.conn = c
	s.socket = socket
	boundRetransmission(socket)
	if plain, ok := socket.(syscall.Conn); ok {
		s.direct, _ = plain.SyscallConn()
		s.tryWrite = func(fd uintptr) bool {
			s.unsent = s.unsent[:copy(s.unsent, s.unsent[sockets.RawWrite(int(fd), s.unsent):])]
			return true
		}
	}
	s.filled.L = &s.mu
	s.drained.L = &s.mu
	go func() { _ = c.fail(s.write()) }()
	go func() {
		if err := s.read(handle); !errors.Is(err, errFarewell) {
			_ = c.fail(err)
		}
		if c.provider == TCP { // whose operations only this goroutine performs
			<-c.done
			c.settle(true)
		}
	}()
}

// boundRetransmission ends a connection whose peer's host has stopped answering. TCP by itself would try for a
// quarter of an hour, and once a partition had healed, wait for as long again as that had lasted.
func boundRetransmission(socket net.Conn) {
	if secure, ok := socket.(*tls.Conn); ok {
		socket = secure.NetConn()
	}
	if plain, ok := socket.(syscall.Conn); ok {
		if raw, err := plain.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) {
				_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(unackedLimit.Milliseconds()))
			})
		}
	}
}

func (s *stream) send(h header, payload []byte, _ int) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.filled.Signal()
	return s.add(h, payload)
}

// add needs mu.
func (s *stream) add(h header, payload []byte) error {
	if len(s.unsent) > maxUnsent {
		return errOverrun
	}
	s.unsent = appendFrame(s.unsent, h, payload)
	return nil
}

// push saves the writer's waking, if that is idle and the socket has room. It needs mu.
func (s *stream) push() {
	if s.direct != nil && !s.writing && s.last == nil && len(s.unsent) > 0 {
		_ = s.direct.Write(s.tryWrite) // the writer finds any error again
	}
	if len(s.unsent) > 0 {
		s.filled.Signal()
	}
}

func (s *stream) waitForRoom() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.unsent) > pauseAbove && !s.closed {
		s.drained.Wait()
	}
}

var errFarewell = errors.New("the writer ends the connection")

// farewell ends the connection after the answers that are due, and tells the peer why.
func (s *stream) farewell(cause error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.last = cause
	if err := s.add(header{kind: frameFailed}, nil); err != nil {
		return cause
	}
	s.filled.Signal()
	_ = s.socket.SetWriteDeadline(handshakeDeadline())
	return errFarewell
}

func (s *stream) write() error {
	var batch []byte
	for {
		s.mu.Lock()
		for s.writing = false; len(s.unsent) == 0 && !s.closed; {
			s.filled.Wait()
		}
		batch, s.unsent, s.writing = s.unsent, batch[:0], true
		closed := s.closed
		last := s.last
		s.drained.Broadcast()
		s.mu.Unlock()
		if closed {
			return ErrClosed
		}
		if _, err := s.socket.Write(batch); err != nil {
			return lost(err)
		}
		if last != nil {
			return last
		}
		if cap(batch) > keepUnsent {
			batch = nil
		}
	}
}

func (s *stream) read(handle func(header, []byte) error) error {
	socket := s.socket
	if s.direct != nil && s.conn.provider == TCP {
		socket = newEagerReader(socket, s.direct)
	}
	in := bufio.NewReaderSize(socket, 2*maxPayload)
	for {
		frame, err := in.Peek(frameHeaderSize)
		if err != nil {
			return lost(err)
		}
		h, size, err := parseHeader(frame)
		if err != nil {
			return err
		}
		frame, err = in.Peek(frameHeaderSize + size)
		if err != nil {
			return lost(err)
		}
		err = handle(h, frame[frameHeaderSize:])
		if err != nil {
			return err
		}
		_, _ = in.Discard(len(frame))
	}
}

func (s *stream) close() {
	s.mu.Lock()
	s.closed = true
	s.filled.Broadcast()
	s.drained.Broadcast()
	s.mu.Unlock()
	go s.socket.Close() //nolint:errcheck // closing waits for the reader, which may be the caller
}

func lost(err error) error {
	if errors.Is(err, io.EOF) {
		return fmt.Errorf("the peer closed the connection: %w", io.EOF)
	}
	return fmt.Errorf("connection lost: %w", err)
}
