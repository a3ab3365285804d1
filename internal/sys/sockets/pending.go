package sockets

import (
	"container/list"
	"context"
	"io"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// grace is the time that AwaitRoom leaves a connection before it has to make way.
const grace = 250 * time.Millisecond

// Pending bounds, in number and in time, the connections that have yet to authenticate.
//
// It makes room by closing the connection that has waited longest. Refusing the newest would let idle
// ones lock everybody out.
type Pending struct {
	patience time.Duration
	left     chan struct{} // signalled when a connection leaves

	mu      sync.Mutex
	size    int
	waiting list.List // of *entry
}

type entry struct {
	since time.Time
	evict func()
}

// NewPending returns room for so many connections, each for so long.
func NewPending(size int, patience time.Duration) *Pending {
	return &Pending{size: size, patience: patience, left: make(chan struct{}, 1)}
}

// Resize takes effect when the next connection enters.
func (p *Pending) Resize(size int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.size = size
}

// AwaitRoom returns once there is room, or the oldest connection has had its chance. A listener that calls it before
// Enter leaves a burst in the kernel's queue, where it takes no descriptors and its members do not evict each other.
func (p *Pending) AwaitRoom(ctx context.Context) {
	for pause := p.untilRoom(); pause > 0 && ctx.Err() == nil; pause = p.untilRoom() {
		select {
		case <-p.left:
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
}

func (p *Pending) untilRoom() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.waiting.Len() < p.size {
		return 0
	}
	return grace - time.Since(p.waiting.Front().Value.(*entry).since)
}

// Enter closes the connection when its time is up or ctx ends, unless leave has been called. That returns
// true once at most: if the connection is still open, and now the caller's. Closing must not wait for the peer.
func (p *Pending) Enter(ctx context.Context, conn io.Closer) (leave func() bool) {
	ctx, cancel := context.WithTimeout(ctx, p.patience)
	keep := context.AfterFunc(ctx, func() { _ = conn.Close() })
	// The descriptor is back before the next connection is taken, or a flood could outrun the closing.
	evict := func() {
		if keep() {
			_ = conn.Close()
		}
		cancel()
	}
	place, evicted := p.add(&entry{since: time.Now(), evict: evict})
	for _, old := range evicted {
		old.evict()
	}
	return func() bool {
		defer cancel()
		defer cpu.Wake(p.left)
		p.mu.Lock()
		defer p.mu.Unlock()
		p.waiting.Remove(place)
		return keep()
	}
}

func (p *Pending) add(e *entry) (place *list.Element, evicted []*entry) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.waiting.Len() >= p.size {
		evicted = append(evicted, p.waiting.Remove(p.waiting.Front()).(*entry))
	}
	return p.waiting.PushBack(e), evicted
}
