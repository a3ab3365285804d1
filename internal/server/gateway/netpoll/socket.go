package netpoll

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

// waitReason says what a session has suspended itself for.
type waitReason int

const (
	forInput     waitReason = iota // to be resumed when its socket can be read
	forTurn                        // to be resumed after the other sessions
	forGoroutine                   // to be resumed off the poller
)

// Socket is a connection that a poller watches in place of Go's runtime.
//
// It is also the context of its session's requests. As such it is a driver.Cooperator, so the driver lets other
// sessions run where it would otherwise wait.
//
// Only the session may call its methods, except for Close and the addresses.
type Socket struct {
	context.Context
	local  net.Addr
	remote net.Addr

	// These belong to whoever runs the session: its poller, or else the goroutine in runDetached.

	// resume runs the session until it calls suspend, or ends.
	resume func() (reason waitReason, alive bool)
	// waitsFor is what the session last passed to suspend.
	waitsFor waitReason
	// onPoller means that the session runs on its poller's goroutine, and must not block.
	onPoller bool
	// watchErr says why the poller could not take the socket.
	watchErr error
	// hungUp means that the client had closed its side when the poller last saw input.
	hungUp bool

	// These belong to the session.

	// suspend returns control to the caller of resume.
	suspend func(waitReason) bool
	// drained means that the last read left nothing in the socket, so the next has to wait for input.
	drained bool
	// everRead is set by the first read.
	everRead bool
	// idleSince is when the session began to wait for input. It is 0 until the session has had some.
	idleSince clock.Instant
	// abandoned is what Abandoned returns.
	abandoned bool

	// mu keeps Close, on another goroutine, from using fd after Release, when it may be another connection's.
	mu sync.Mutex
	fd int
}

// Adopt takes a connection away from Go's runtime, and closes conn. The socket lasts until [Socket.Release].
func Adopt(ctx context.Context, conn *net.TCPConn) (*Socket, error) {
	defer func() { _ = conn.Close() }()
	s := &Socket{Context: ctx, local: conn.LocalAddr(), remote: conn.RemoteAddr(), drained: true}
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	var duplicateErr error
	err = raw.Control(func(fd uintptr) {
		s.fd, duplicateErr = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0)
	})
	return s, errors.Join(err, duplicateErr)
}

// Yield gives the poller's other sessions a turn. It returns false if the session is not on its poller.
func (s *Socket) Yield() bool {
	if !s.onPoller {
		return false
	}
	return s.suspend(forTurn)
}

// Block moves the session to a goroutine of its own, ahead of something that may take long.
func (s *Socket) Block() {
	if s.onPoller {
		s.suspend(forGoroutine)
	}
}

// Gone reports whether the client has hung up. One that has closed only its sending half looks the same.
func (s *Socket) Gone() bool {
	watched := []unix.PollFd{{Fd: int32(s.fd), Events: unix.POLLRDHUP}}
	ready, _ := unix.Poll(watched, 0)
	return ready > 0
}

// Read suspends the session until there is input.
func (s *Socket) Read(into []byte) (int, error) {
	for s.watchErr == nil {
		s.awaitInput()
		s.everRead = true
		n, errno := sockets.RawRead(s.fd, into)
		s.drained = n < len(into)
		switch {
		case errno == unix.EAGAIN || errno == unix.EINTR:
			continue
		case errno != 0:
			return 0, errno
		case n == 0:
			return 0, io.EOF
		}
		return n, nil
	}
	return 0, s.watchErr
}

func (s *Socket) awaitInput() {
	if !s.drained {
		// There is more to read. But on a poller a session reads only once in a turn, or it could keep the others out.
		if s.onPoller {
			s.suspend(forInput)
		}
		return
	}
	if s.everRead {
		s.idleSince = clock.Now()
	}
	s.suspend(forInput)
	if s.hungUp && s.inputIsStale() {
		s.abandoned = true
	}
}

// inputIsStale reports whether input has lain unread for long, although the session was waiting for it.
func (s *Socket) inputIsStale() bool {
	info, err := unix.GetsockoptTCPInfo(s.fd, unix.IPPROTO_TCP, unix.TCP_INFO)
	if err != nil {
		return false
	}
	unreadFor := time.Duration(info.Last_data_recv) * time.Millisecond
	waitedFor := clock.Now().Sub(s.idleSince)
	return min(unreadFor, waitedFor) >= retry.DoubtAfter
}

// Abandoned reports whether the client gave up and hung up while its input lay unread, as it does when the node is
// frozen. That input must not run: the client may have written the same keys through another node since.
func (s *Socket) Abandoned() bool { return s.abandoned }

// TryWrite writes as much as the kernel takes at once, and returns how much that was. It reports no error.
func (s *Socket) TryWrite(data []byte) int { return sockets.RawWrite(s.fd, data) }

// openBlocking returns a second descriptor of the socket, as a file whose writes wait. Pass it to closeBlocking.
func (s *Socket) openBlocking() (*os.File, error) {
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

func closeBlocking(file *os.File) {
	_ = file.Close()
	budget.Process.Give(budget.Outgoing, budget.Socket)
}

// Close makes the session's reads and writes fail, so that it ends. Any goroutine may call it.
func (s *Socket) Close() error {
	s.shutDown(unix.SHUT_RDWR)
	return nil
}

// CloseWrite tells the client that nothing more will come.
func (s *Socket) CloseWrite() { s.shutDown(unix.SHUT_WR) }

func (s *Socket) shutDown(how int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = unix.Shutdown(s.fd, how)
}

// Release gives the descriptor back to the system.
func (s *Socket) Release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = unix.Close(s.fd)
	s.fd = -1
}

// LocalAddr returns the node's end of the connection.
func (s *Socket) LocalAddr() net.Addr { return s.local }

// RemoteAddr returns the client's end of the connection.
func (s *Socket) RemoteAddr() net.Addr { return s.remote }

// SetDeadline does nothing. TLS needs a whole [net.Conn], but a session's time-outs call Close instead.
func (*Socket) SetDeadline(time.Time) error { return nil }

// SetReadDeadline does nothing, like SetDeadline.
func (*Socket) SetReadDeadline(time.Time) error { return nil }

// SetWriteDeadline does nothing, like SetDeadline.
func (*Socket) SetWriteDeadline(time.Time) error { return nil }
