package netpoll

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

// ErrNotReading means that the client has taken none of its backlog for too long, and that its socket has been closed.
var ErrNotReading = errors.New("the client does not read its replies")

// pieceSize bounds a piece of the backlog, so that progress shows, and memory is freed, during a large reply.
const pieceSize = 64 << 10

// Outbox makes a [Socket] a net.Conn whose writes wait only once the client has a large backlog. Many clients send a
// whole pipeline before they read, so a server that waited for each write would deadlock with them.
//
// The outbox lies below TLS, because TLS cannot continue a write that has been cut short.
//
// Bytes leave in the order of their writes. The session writes to the socket itself only while unsent is 0. While it
// is not, exactly one goroutine sends the backlog, and the session only adds to it.
type Outbox struct {
	*Socket
	// limit is the size of the backlog above which a write waits.
	limit int
	// patience is how long a write waits without progress.
	patience time.Duration
	// account is told of each change in the size of the backlog, from either goroutine.
	account func(bytes int)
	// progress wakes the session after each piece.
	progress chan struct{}
	// sender is the goroutine that sends the backlog.
	sender sync.WaitGroup

	// mu guards the rest, which the session shares with the sender.
	mu      sync.Mutex
	backlog mem.Queue[[]byte]
	// unsent counts the bytes of the backlog, and of the piece that is being sent.
	unsent int
	// err is the sender's error.
	err error
}

// NewOutbox returns an outbox whose writes wait while the backlog has more than limit bytes, and give up after patience
// without progress. It tells account of each change in the size of the backlog.
func NewOutbox(s *Socket, limit int, patience time.Duration, account func(bytes int)) *Outbox {
	return &Outbox{
		Socket:   s,
		limit:    limit,
		patience: patience,
		account:  account,
		progress: make(chan struct{}, 1),
	}
}

// Write sends what the socket takes at once, and adds a copy of the rest to the backlog.
func (o *Outbox) Write(data []byte) (int, error) {
	sent, err := o.sendOrQueue(data)
	if err != nil || sent == len(data) {
		return sent, err
	}
	o.account(len(data) - sent)
	return len(data), o.waitUntilAtMost(o.limit)
}

func (o *Outbox) sendOrQueue(data []byte) (sent int, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.err != nil {
		return 0, o.err
	}
	if o.unsent == 0 {
		sent = o.TryWrite(data)
		if sent == len(data) {
			return sent, nil
		}
		// If the socket is broken and not merely full, the sender will get the error.
		file, err := o.openBlocking()
		if err != nil {
			return sent, err
		}
		o.sender.Go(func() { o.sendBacklog(file) })
	}
	for piece := range slices.Chunk(data[sent:], pieceSize) {
		o.backlog.Push(bytes.Clone(piece))
		o.unsent += len(piece)
	}
	return sent, nil
}

// sendBacklog runs until the backlog is empty. After an error, each of the remaining pieces fails at once.
func (o *Outbox) sendBacklog(file *os.File) {
	defer closeBlocking(file)
	for {
		piece := o.takePiece()
		_, err := file.Write(piece)
		unsent := o.finishPiece(piece, err)
		o.account(-len(piece))
		cpu.Wake(o.progress)
		if unsent == 0 {
			return
		}
	}
}

func (o *Outbox) takePiece() []byte {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.backlog.Pop()
}

func (o *Outbox) finishPiece(piece []byte, err error) (unsent int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.unsent -= len(piece)
	if err != nil {
		o.err = err
	}
	return o.unsent
}

// Flush waits until the whole backlog has been sent, unless the client stops reading.
func (o *Outbox) Flush() error { return o.waitUntilAtMost(0) }

func (o *Outbox) waitUntilAtMost(bytes int) error {
	for {
		o.mu.Lock()
		unsent := o.unsent
		err := o.err
		o.mu.Unlock()
		if unsent <= bytes || err != nil {
			return err
		}
		o.Block()
		select {
		case <-o.progress:
		case <-time.After(o.patience):
			_ = o.Close()
			return ErrNotReading
		}
	}
}

// Release drops what is left of the backlog, and releases the socket. It takes the session off its poller.
func (o *Outbox) Release() {
	o.Block()
	_ = o.Close()
	o.sender.Wait()
	o.Socket.Release()
}
