package resp

import (
	"bytes"
	"errors"
	"net"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/fifo"
	"github.com/hydradb/hydradb/internal/wake"
)

var errNotReading = errors.New("the client does not read its replies")

// outbox is a socket whose writes wait only once much is unread. Many clients send a whole pipeline before
// they read, so a server that waited for each write would deadlock with them. It lies below TLS, which
// cannot take up a write again.
type outbox struct {
	*net.TCPConn
	limit    int
	patience time.Duration
	hold     func(bytes int)

	raw      syscall.RawConn
	unsent   []byte // for tryWrite
	tryWrite func(fd uintptr) bool

	mu       sync.Mutex
	backlog  fifo.Queue[[]byte] // while it is not empty, a goroutine writes it
	bytes    int
	err      error
	progress chan struct{}
	draining sync.WaitGroup
}

func newOutbox(socket *net.TCPConn, limits *Limits, hold func(int)) *outbox {
	o := &outbox{TCPConn: socket, limit: int(limits.ClientMemory), patience: limits.Patience, hold: hold, progress: make(chan struct{}, 1)}
	o.raw, o.err = socket.SyscallConn()
	o.tryWrite = func(fd uintptr) bool {
		if n, err := unix.Write(int(fd), o.unsent); err == nil { // the backlog's writer finds any error again
			o.unsent = o.unsent[n:]
		}
		return true
	}
	return o
}

func (o *outbox) Write(data []byte) (int, error) {
	o.mu.Lock()
	if o.unsent = data; o.err == nil && o.bytes == 0 {
		o.err = o.raw.Write(o.tryWrite)
	}
	rest, err := o.unsent, o.err
	if o.unsent = nil; len(rest) == 0 || err != nil {
		o.mu.Unlock()
		return len(data) - len(rest), err
	}
	if o.bytes == 0 {
		o.draining.Go(o.drain)
	}
	for piece := range slices.Chunk(rest, flushSize) {
		o.backlog.Push(bytes.Clone(piece))
	}
	o.bytes += len(rest)
	o.mu.Unlock()
	o.hold(len(rest))
	return len(data), o.waitFor(o.limit)
}

func (o *outbox) drain() {
	for more := true; more; {
		o.mu.Lock()
		piece := o.backlog.Pop()
		o.mu.Unlock()
		_, err := o.TCPConn.Write(piece) // after an error, each of the rest fails at once

		o.mu.Lock()
		if o.bytes -= len(piece); err != nil {
			o.err = err
		}
		more = o.bytes > 0
		o.mu.Unlock()
		o.hold(-len(piece))
		wake.Signal(o.progress)
	}
}

// waitFor returns once no more than so many bytes wait, unless the client stops reading them.
func (o *outbox) waitFor(most int) error {
	for {
		o.mu.Lock()
		left, err := o.bytes, o.err
		o.mu.Unlock()
		if left <= most || err != nil {
			return err
		}
		select {
		case <-o.progress:
		case <-time.After(o.patience):
			_ = o.Close()
			return errNotReading
		}
	}
}
