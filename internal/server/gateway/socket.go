package gateway

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/sys/budget"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/sockets"
)

// wish is what a session's coroutine has stopped for.
type wish int

const (
	wantInput wish = iota
	wantTurn
	wantGoroutine
)

// socket is a connection that a poller watches in place of Go's runtime. It is its session's context too,
// and as such a driver.Cooperator.
type socket struct {
	context.Context
	local, remote net.Addr

	resume  func() (wish, bool)
	yield   func(wish) bool
	wish    wish
	polled  bool  // it runs on its poller's thread, and must not wait there
	drained bool  // the last read has left nothing
	failure error // it could not be watched

	everRead  bool
	hungUp    bool          // the client had, when its latest input was noticed
	idleSince clock.Instant // since when the session has waited for input; 0 until it has had some
	abandoned bool          // see noteAbandonment

	mu sync.Mutex // keeps Close from a descriptor that is another's by now
	fd int
}

// adopt takes a connection away from the runtime.
func adopt(ctx context.Context, conn *net.TCPConn) (*socket, error) {
	defer func() { _ = conn.Close() }()
	s := &socket{Context: ctx, local: conn.LocalAddr(), remote: conn.RemoteAddr(), drained: true}
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	controlErr := raw.Control(func(fd uintptr) { s.fd, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	return s, errors.Join(controlErr, err)
}

// Yield implements driver.Cooperator.
func (s *socket) Yield() bool { return s.polled && s.yield(wantTurn) }

// Block implements driver.Cooperator.
func (s *socket) Block() {
	if s.polled {
		s.yield(wantGoroutine)
	}
}

// Gone implements driver.Cooperator. A client that has closed only its sending half looks the same.
func (s *socket) Gone() bool {
	watched := []unix.PollFd{{Fd: int32(s.fd), Events: unix.POLLRDHUP}}
	ready, _ := unix.Poll(watched, 0)
	return ready > 0
}

func (s *socket) Read(into []byte) (int, error) {
	for s.failure == nil {
		// On its poller's thread it reads once in a turn, so that one client cannot keep the others out.
		idle := s.drained
		if idle && s.everRead {
			s.idleSince = clock.Now()
		}
		if idle || s.polled {
			s.yield(wantInput)
		}
		if idle && s.hungUp {
			s.noteAbandonment()
		}
		s.everRead = true
		n, errno := sockets.RawRead(s.fd, into)
		s.drained = n < len(into)
		switch {
		case errno == unix.EAGAIN || errno == unix.EINTR:
		case errno != 0:
			return 0, errno
		case n == 0:
			return 0, io.EOF
		default:
			return n, nil
		}
	}
	return 0, s.failure
}

// noteAbandonment finds input that has lain unread, although the session was waiting for it, until its client gave up.
// That happens when the node is frozen. The client may have written the same keys through another node since.
func (s *socket) noteAbandonment() {
	info, err := unix.GetsockoptTCPInfo(s.fd, unix.IPPROTO_TCP, unix.TCP_INFO)
	if err != nil {
		return
	}
	unread := time.Duration(info.Last_data_recv) * time.Millisecond
	s.abandoned = s.abandoned || min(unread, clock.Now().Sub(s.idleSince)) >= retry.DoubtAfter
}

// waitable returns the socket as a file whose writes wait. Whoever closes that gives its booking back.
func (s *socket) waitable() (*os.File, error) {
	err := budget.Process.Take(budget.Outgoing, budget.Socket)
	if err != nil {
		return nil, err
	}
	fd, err := unix.FcntlInt(uintptr(s.fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		budget.Process.Give(budget.Outgoing, budget.Socket)
		return nil, err
	}
	return os.NewFile(uintptr(fd), "socket"), nil
}

// Close makes the session's reads and writes fail. Any goroutine may call it.
func (s *socket) Close() error {
	s.shutDown(unix.SHUT_RDWR)
	return nil
}

func (s *socket) shutDown(how int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = unix.Shutdown(s.fd, how)
}

func (s *socket) release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = unix.Close(s.fd)
	s.fd = -1
}

func (s *socket) LocalAddr() net.Addr  { return s.local }
func (s *socket) RemoteAddr() net.Addr { return s.remote }

// The session has time-outs of its own.
func (*socket) SetDeadline(time.Time) error      { return nil }
func (*socket) SetReadDeadline(time.Time) error  { return nil }
func (*socket) SetWriteDeadline(time.Time) error { return nil }
