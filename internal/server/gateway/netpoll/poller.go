package netpoll

import (
	"encoding/binary"
	"errors"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/internal/sys/invariant"
	"github.com/hydradb/hydradb/internal/sys/sockets"
)

// spinTime is how long a poller looks for more input before it sleeps, provided that the last input came within that
// time too. Waking a poller costs the client more than the rest of a request does.
const spinTime = 300 * time.Microsecond

// maxRunnable bounds the sessions of a poller that have yielded while they wait for replies. So it also bounds the
// driver's slots for requests that they hold.
const maxRunnable = 24

// poller resumes sessions, one at a time, on one goroutine.
type poller struct {
	epoll     int
	stopEvent int // an eventfd, which the epoll watches

	// mu guards sockets, to which a session on a goroutine of its own adds itself.
	mu sync.Mutex
	// sockets holds, by descriptor, those whose sessions are on this poller.
	sockets map[int32]*Socket

	// The rest belongs to the goroutine of run.

	// runnable holds the sessions that have yielded, and so are resumed in the next round even without input.
	runnable []*Socket
	// spare is the memory of the previous round's runnable.
	spare []*Socket
	// idleSince is when the poller ran out of work, or zero while it has some.
	idleSince time.Time
	// spinFor is how long it stays awake without work: spinTime or 0.
	spinFor time.Duration
}

func newPoller() (*poller, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	stopEvent, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
	if err != nil {
		return nil, errors.Join(err, unix.Close(epoll))
	}
	p := &poller{epoll: epoll, stopEvent: stopEvent, sockets: map[int32]*Socket{}}
	err = p.watch(stopEvent)
	if err != nil {
		p.closeDescriptors()
		return nil, err
	}
	return p, nil
}

func (p *poller) watch(fd int) error {
	event := unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLRDHUP, Fd: int32(fd)}
	return unix.EpollCtl(p.epoll, unix.EPOLL_CTL_ADD, fd, &event)
}

// stop makes run return.
func (p *poller) stop() {
	increment := binary.NativeEndian.AppendUint64(nil, 1)
	_, _ = unix.Write(p.stopEvent, increment)
}

func (p *poller) closeDescriptors() {
	_ = unix.Close(p.stopEvent)
	_ = unix.Close(p.epoll)
}

// run goes round until stop. Each round resumes first the sessions that have input, and then all that have yielded.
func (p *poller) run() {
	defer p.closeDescriptors()
	buffer := make([]unix.EpollEvent, maxRunnable)
	for {
		gotInput := false
		for _, event := range p.poll(buffer) {
			if event.Fd == int32(p.stopEvent) {
				return
			}
			s := p.socketOf(event.Fd)
			if s != nil && s.waitsFor == forInput {
				gotInput = true
				s.hungUp = event.Events&unix.EPOLLRDHUP != 0
				p.resume(s)
			}
		}
		advanced := p.resumeRunnable()
		if !gotInput && !advanced {
			cpu.Yield() // the worker that they wait for may need this core
		}
	}
}

// poll returns the events of some sockets that have input, but of no more than could still become runnable. It sleeps
// only once the poller has been idle for spinFor.
func (p *poller) poll(buffer []unix.EpollEvent) []unix.EpollEvent {
	events := sockets.RawPoll(p.epoll, buffer[len(p.runnable):])
	switch {
	case len(events) > 0 || len(p.runnable) > 0:
		p.idleSince = time.Time{}
	case p.idleSince.IsZero():
		p.idleSince = time.Now()
	case time.Since(p.idleSince) > p.spinFor:
		return p.sleep(buffer)
	}
	return events
}

// sleep waits for events, and learns from the length of the wait whether spinning would have paid.
func (p *poller) sleep(buffer []unix.EpollEvent) []unix.EpollEvent {
	const forever = -1
	count, _ := unix.EpollWait(p.epoll, buffer, forever)
	p.spinFor = 0
	if time.Since(p.idleSince) < spinTime {
		p.spinFor = spinTime
	}
	p.idleSince = time.Time{}
	return buffer[:max(count, 0)]
}

func (p *poller) socketOf(fd int32) *Socket {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.sockets[fd]
}

// resumeRunnable gives a turn to each session that has yielded, and reports whether any did not yield again.
func (p *poller) resumeRunnable() (advanced bool) {
	round := p.runnable
	p.runnable = p.spare[:0]
	for _, s := range round {
		p.resume(s)
	}
	clear(round)
	p.spare = round
	return len(p.runnable) < len(round)
}

// resume runs a session on the poller until it suspends itself.
func (p *poller) resume(s *Socket) {
	reason, alive := s.resume()
	invariant.Check(alive, "a session leaves its poller before it ends")
	s.waitsFor = reason
	switch reason {
	case forInput: // the epoll will tell
	case forTurn:
		p.runnable = append(p.runnable, s)
	case forGoroutine:
		p.detach(s)
		go p.runDetached(s)
	}
}

// runDetached runs a session on the calling goroutine until it ends, or until it waits for input and the poller has
// taken it. If the poller cannot, the session goes on here, and finds the error when it reads.
func (p *poller) runDetached(s *Socket) {
	for {
		s.onPoller = false
		reason, alive := s.resume()
		if !alive {
			return
		}
		invariant.Check(reason == forInput, "off its poller, a session suspends itself only to wait for input")
		attached := p.attach(s)
		if attached {
			return
		}
	}
}

// attach hands a suspended session to the poller. If that succeeds, the caller must not touch the session again.
func (p *poller) attach(s *Socket) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	s.onPoller = true
	s.waitsFor = forInput
	s.watchErr = p.watch(s.fd)
	if s.watchErr != nil {
		return false
	}
	p.sockets[int32(s.fd)] = s
	return true
}

func (p *poller) detach(s *Socket) {
	p.mu.Lock()
	delete(p.sockets, int32(s.fd))
	p.mu.Unlock()
	_ = unix.EpollCtl(p.epoll, unix.EPOLL_CTL_DEL, s.fd, nil)
}
