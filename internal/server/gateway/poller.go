package gateway

import (
	"errors"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/internal/sys/sockets"
)

// pollTime is how long a poller looks for more before it sleeps, if the last came as soon. Waking it costs
// the client more than the rest of a request does.
const pollTime = 300 * time.Microsecond

// maxWaiting bounds the sessions that wait for replies, and so the slots for requests that they hold.
const maxWaiting = 24

// poller runs sessions as coroutines, by turns, on one thread. With a goroutine for each, Go's scheduler
// would take a system call to find that a socket is empty, and wake a thread for most requests. Here the
// requests of all sessions that are ready also go to the workers together.
type poller struct {
	epoll int
	stop  int // an eventfd

	mu      sync.Mutex
	sockets map[int32]*socket // that it may resume

	waiting, spare []*socket // for a turn
}

func newPoller() (p *poller, err error) {
	p = &poller{sockets: map[int32]*socket{}}
	p.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	p.stop, err = unix.Eventfd(0, unix.EFD_CLOEXEC)
	if err == nil {
		err = p.watch(p.stop)
		if err != nil {
			_ = unix.Close(p.stop)
		}
	}
	if err != nil {
		return nil, errors.Join(err, unix.Close(p.epoll))
	}
	return p, nil
}

func (p *poller) watch(fd int) error {
	return unix.EpollCtl(p.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLRDHUP, Fd: int32(fd)})
}

// close must come after the end of all sessions.
func (p *poller) close() { _, _ = unix.Write(p.stop, []byte{1, 0, 0, 0, 0, 0, 0, 0}) }

// drive runs a session on the calling goroutine until it needs input, and then gives it to the poller.
func (p *poller) drive(s *socket) {
	for s.polled = false; ; {
		if _, running := s.resume(); !running {
			return
		}
		p.mu.Lock()
		s.polled = true
		s.wish = wantInput
		s.failure = p.watch(s.fd)
		if s.failure == nil {
			p.sockets[int32(s.fd)] = s
			p.mu.Unlock()
			return
		}
		s.polled = false
		p.mu.Unlock()
	}
}

func (p *poller) run() {
	defer func() {
		_ = unix.Close(p.stop)
		_ = unix.Close(p.epoll)
	}()
	var quietSince time.Time
	buffer := make([]unix.EpollEvent, maxWaiting)
	patience := time.Duration(0)
	for {
		events := sockets.RawPoll(p.epoll, buffer[len(p.waiting):])
		switch {
		case len(events) > 0 || len(p.waiting) > 0:
			quietSince = time.Time{}
		case quietSince.IsZero():
			quietSince = time.Now()
		case time.Since(quietSince) > patience:
			count, _ := unix.EpollWait(p.epoll, buffer, -1)
			events = buffer[:max(count, 0)]
			patience = 0
			if time.Since(quietSince) < pollTime {
				patience = pollTime
			}
			quietSince = time.Time{}
		}
		progress := false
		for _, event := range events {
			if event.Fd == int32(p.stop) {
				return
			}
			p.mu.Lock()
			s := p.sockets[event.Fd]
			p.mu.Unlock()
			if s != nil && s.wish == wantInput {
				progress = true
				s.hungUp = event.Events&unix.EPOLLRDHUP != 0
				p.resume(s)
			}
		}
		if p.giveTurns() || progress {
			continue
		}
		cpu.Yield()
	}
}

// giveTurns reports whether any session has got further.
func (p *poller) giveTurns() (progress bool) {
	turns := p.waiting
	p.waiting = p.spare[:0]
	for _, s := range turns {
		p.resume(s)
	}
	clear(turns)
	p.spare = turns
	return len(p.waiting) < len(turns)
}

func (p *poller) resume(s *socket) {
	s.wish, _ = s.resume()
	switch s.wish { // a session leaves the poller before it ends
	case wantInput:
	case wantTurn:
		p.waiting = append(p.waiting, s)
	case wantGoroutine:
		p.mu.Lock()
		delete(p.sockets, int32(s.fd))
		p.mu.Unlock()
		_ = unix.EpollCtl(p.epoll, unix.EPOLL_CTL_DEL, s.fd, nil)
		go p.drive(s)
	}
}
