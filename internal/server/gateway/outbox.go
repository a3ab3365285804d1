package gateway

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/sys/budget"
	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/internal/sys/mem"
	"github.com/hydradb/hydradb/internal/sys/sockets"
)

var errNotReading = errors.New("the client does not read its replies")

// outbox is a socket whose writes wait only once much is unread. Many clients send a whole pipeline before
// they read, so a server that waited for each write would deadlock with them. It lies below TLS, which
// cannot take up a write again.
type outbox struct {
	*socket
	limit    int
	patience time.Duration
	hold     func(bytes int)

	mu       sync.Mutex
	backlog  mem.Queue[[]byte] // while it is not empty, a goroutine writes it
	bytes    int
	err      error
	progress chan struct{}
	draining sync.WaitGroup
}

func newOutbox(s *socket, limits *Limits, hold func(int)) *outbox {
	return &outbox{socket: s, limit: int(limits.ClientMemory), patience: limits.Patience, hold: hold, progress: make(chan struct{}, 1)}
}

func (o *outbox) Write(data []byte) (int, error) {
	o.mu.Lock()
	rest := data
	err := o.err
	if err == nil && o.bytes == 0 {
		rest = data[sockets.RawWrite(o.fd, data):]
		if len(rest) > 0 { // the backlog's writer finds any error again
			var file *os.File
			file, err = o.waitable()
			if err == nil {
				o.draining.Go(func() { o.drain(file) })
			}
		}
	}
	if len(rest) == 0 || err != nil {
		o.mu.Unlock()
		return len(data) - len(rest), err
	}
	for piece := range slices.Chunk(rest, flushSize) {
		o.backlog.Push(bytes.Clone(piece))
	}
	o.bytes += len(rest)
	o.mu.Unlock()
	o.hold(len(rest))
	return len(data), o.waitFor(o.limit)
}

func (o *outbox) drain(file *os.File) {
	defer budget.Process.Give(budget.Outgoing, budget.Socket)
	defer func() { _ = file.Close() }()
	for more := true; more; {
		o.mu.Lock()
		piece := o.backlog.Pop()
		o.mu.Unlock()
		_, err := file.Write(piece) // after an error, each of the rest fails at once

		o.mu.Lock()
		o.bytes -= len(piece)
		if err != nil {
			o.err = err
		}
		more = o.bytes > 0
		o.mu.Unlock()
		o.hold(-len(piece))
		cpu.Wake(o.progress)
	}
}

// waitFor returns once no more than so many bytes wait, unless the client stops reading them.
func (o *outbox) waitFor(most int) error {
	for {
		o.mu.Lock()
		left := o.bytes
		err := o.err
		o.mu.Unlock()
		if left <= most || err != nil {
			return err
		}
		o.Block()
		select {
		case <-o.progress:
		case <-time.After(o.patience):
			_ = o.Close()
			return errNotReading
		}
	}
}
