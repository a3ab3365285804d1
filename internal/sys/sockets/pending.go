package sockets

import (
	"container/list"
	"context"
	"io"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// grace is how long AwaitRoom lets a connection wait before a newer one may evict it.
const grace = 250 * time.Millisecond

// Pending bounds, in number and in time, the connections that have yet to authenticate.
//
// It makes room by closing the connection that has waited longest. Refusing the newest would let idle
// connections lock everybody out. It is safe for many goroutines.
type Pending struct {
	timeout time.Duration
	left    chan struct{} // signalled when a connection leaves

	mu      sync.Mutex // guards the rest
	size    int
	waiting list.List // of *pendingConn, the oldest first
}

type pendingConn struct {
	since time.Time
	evict func() // closes the connection, unless it has left
}

// NewPending returns room for size connections, each of which may stay until its timeout.
func NewPending(size int, timeout time.Duration) *Pending {
	return &Pending{size: size, timeout: timeout, left: make(chan struct{}, 1)}
}

// Resize changes the number of connections. It takes effect when the next connection enters.
func (p *Pending) Resize(size int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.size = size
}

// AwaitRoom returns once there is room, or the oldest connection has had its chance. A listener that calls it before
// Enter leaves a burst in the kernel's queue, where it takes no descriptors and its members do not evict each other.
func (p *Pending) AwaitRoom(ctx context.Context) {
	for ctx.Err() == nil {
		pause := p.untilRoom()
		if pause <= 0 {
			return
		}
		select {
		case <-p.left:
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
}

// untilRoom returns how long it is until a connection may enter, if none leaves meanwhile.
func (p *Pending) untilRoom() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.waiting.Len() < p.size {
		return 0
	}
	oldest := p.waiting.Front().Value.(*pendingConn)
	return grace - time.Since(oldest.since)
}

// Enter adds a connection, and closes it when its time is up, ctx ends, or it is evicted. Closing it must not wait for
// the peer.
//
// Calling leave takes the connection out again. That returns true at most once: if the connection is still open, and
// is now the caller's to close.
func (p *Pending) Enter(ctx context.Context, conn io.Closer) (leave func() bool) {
	ctx, cancel := context.WithTimeout(ctx, p.timeout)
	stopClosing := context.AfterFunc(ctx, func() { _ = conn.Close() })
	// Evicting closes the connection itself, so that the descriptor is back before the next connection is taken.
	// Otherwise a flood could outrun the closing.
	evict := func() {
		stillOpen := stopClosing()
		if stillOpen {
			_ = conn.Close()
		}
		cancel()
	}
	place, evicted := p.add(&pendingConn{since: time.Now(), evict: evict})
	for _, old := range evicted {
		old.evict()
	}
	return func() bool {
		defer cancel()
		defer cpu.Wake(p.left)
		p.mu.Lock()
		defer p.mu.Unlock()
		p.waiting.Remove(place)
		return stopClosing()
	}
}

// add puts a connection at the back, and returns those that have to be evicted to make room for it.
func (p *Pending) add(conn *pendingConn) (place *list.Element, evicted []*pendingConn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.waiting.Len() >= p.size {
		oldest := p.waiting.Remove(p.waiting.Front()).(*pendingConn)
		evicted = append(evicted, oldest)
	}
	return p.waiting.PushBack(conn), evicted
}
