package compare

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

// These are the ways in which one process can wait for another.
const (
	bySpinning = "spinning"
	byFutex    = "futex"
	byTCP      = "tcp"
)

// measureRoundTrips measures an empty round trip between two processes. No request by message can be faster.
func measureRoundTrips(ctx context.Context, r *caseRun) error {
	for _, way := range []string{bySpinning, byFutex, byTCP} {
		r.Progress("floor: " + way)
		if err := measureRoundTrip(ctx, r, way); err != nil {
			return fmt.Errorf("%s: %w", way, err)
		}
	}
	return nil
}

func measureRoundTrip(ctx context.Context, r *caseRun, way string) error {
	defer r.lab.cleanUpTo(r.lab.mark())
	trip, err := startEcho(ctx, r.lab, way)
	if err != nil {
		return err
	}
	var microseconds []float64
	for range r.Rounds {
		mean, err := timeTrips(trip, r.Duration/4)
		if err != nil {
			return err
		}
		microseconds = append(microseconds, mean)
	}
	r.figures.add("a round trip between processes, "+way, "µs", microseconds...)
	return nil
}

// timeTrips makes round trips for some time, and returns their mean in microseconds.
func timeTrips(trip func() error, d time.Duration) (float64, error) {
	const batch = 64 // Reading the clock takes a good part of a trip.
	began := time.Now()
	trips := 0
	for trips == 0 || time.Since(began) < d {
		for range batch {
			if err := trip(); err != nil {
				return 0, err
			}
		}
		trips += batch
	}
	return time.Since(began).Seconds() * 1e6 / float64(trips), nil
}

// startEcho starts a process that runs Echo, and returns a function that makes one round trip to it.
func startEcho(ctx context.Context, l *lab, way string) (trip func() error, err error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	s := l.newServer()
	s.args = []string{self, "bench", "echo", way}
	if way == byTCP {
		return startSocketEcho(ctx, l, s)
	}
	return startPageEcho(ctx, l, s, way)
}

func startSocketEcho(ctx context.Context, l *lab, s *server) (trip func() error, err error) {
	s.args = append(s.args, s.tcp.addr)
	if err := l.start(ctx, s, s.tcp.listens); err != nil {
		return nil, err
	}
	socket, err := net.Dial("tcp", s.tcp.addr)
	if err != nil {
		return nil, err
	}
	l.closeOnCleanUp(socket)
	message := make([]byte, 1)
	return func() error {
		_, writeErr := socket.Write(message)
		_, readErr := socket.Read(message)
		return errors.Join(writeErr, readErr)
	}, nil
}

func startPageEcho(ctx context.Context, l *lab, s *server, way string) (trip func() error, err error) {
	path := l.path(s.port)
	if err := os.WriteFile(path, make([]byte, pageSize), 0o600); err != nil {
		return nil, err
	}
	page, err := mapPage(path, way)
	if err != nil {
		return nil, err
	}
	l.onCleanUp(func() { _ = unix.Munmap(page.memory) })

	s.args = append(s.args, path)
	if err := l.start(ctx, s, func() bool { return page.replies.Load() > 0 }); err != nil {
		return nil, err
	}
	return func() error {
		seen := page.replies.Load()
		page.raise(page.requests)
		page.awaitChange(page.replies, seen)
		return nil
	}, nil
}

// Echo is the other process of a round trip, until it is killed. Where is a page's file, or for tcp an address.
func Echo(way, where string) error {
	if way == bySpinning || way == byFutex {
		return echoOnPage(way, where)
	}
	return echoOnSocket(where)
}

func echoOnPage(way, path string) error {
	page, err := mapPage(path, way)
	if err != nil {
		return err
	}
	// The first reply answers no request. It says that this process is ready.
	for seen := uint32(0); ; seen++ {
		page.raise(page.replies)
		page.awaitChange(page.requests, seen)
	}
}

func echoOnSocket(addr string) error {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	for {
		socket, err := listener.Accept()
		if err != nil {
			return err
		}
		// With the socket's other methods hidden, Copy reads and writes as a server would, and does not splice.
		writer := struct{ io.Writer }{socket}
		reader := struct{ io.Reader }{socket}
		if _, err := io.Copy(writer, reader); err != nil {
			return err
		}
	}
}

const (
	pageSize = 4096
	// repliesAt keeps the two counters from sharing a cache line.
	repliesAt = 128
)

// sharedPage is memory that two processes share, with a counter for each direction.
type sharedPage struct {
	memory   []byte
	requests *atomic.Uint32
	replies  *atomic.Uint32
	sleeps   bool // on a futex, in place of spinning
}

func mapPage(path, way string) (*sharedPage, error) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	memory, err := unix.Mmap(int(file.Fd()), 0, pageSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, err
	}
	return &sharedPage{
		memory:   memory,
		requests: mem.HalfWord(memory),
		replies:  mem.HalfWord(memory[repliesAt:]),
		sleeps:   way == byFutex,
	}, nil
}

func (p *sharedPage) raise(counter *atomic.Uint32) {
	counter.Add(1)
	if p.sleeps {
		mem.FutexWake(counter)
	}
}

func (p *sharedPage) awaitChange(counter *atomic.Uint32, old uint32) {
	if p.sleeps {
		for counter.Load() == old {
			mem.FutexWait(counter, old, time.Second)
		}
		return
	}
	const yieldEvery = 4096 // The two processes may share a core.
	for spins := 1; counter.Load() == old; spins++ {
		if spins%yieldEvery == 0 {
			cpu.Yield()
		}
	}
}
