// Package lobby bounds, in number and in time, the connections that have yet to show who they are.
package lobby

import (
	"container/list"
	"context"
	"io"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/sys/wake"
)

// grace is the time that AwaitRoom leaves a connection before it has to make way.
const grace = 250 * time.Millisecond

// Lobby makes room by closing the connection that has waited longest. Refusing the newest would let idle
// ones lock everybody out.
type Lobby struct {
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

// New returns a lobby for so many connections, each for so long.
func New(size int, patience time.Duration) *Lobby {
	return &Lobby{size: size, patience: patience, left: make(chan struct{}, 1)}
}

// Resize takes effect when the next connection enters.
func (l *Lobby) Resize(size int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.size = size
}

// AwaitRoom returns once there is room, or the oldest connection has had its chance. A listener that calls it before
// Enter leaves a burst in the kernel's queue, where it takes no descriptors and its members do not evict each other.
func (l *Lobby) AwaitRoom(ctx context.Context) {
	for pause := l.untilRoom(); pause > 0 && ctx.Err() == nil; pause = l.untilRoom() {
		select {
		case <-l.left:
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
}

func (l *Lobby) untilRoom() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.waiting.Len() < l.size {
		return 0
	}
	return grace - time.Since(l.waiting.Front().Value.(*entry).since)
}

// Enter closes the connection when its time is up or ctx ends, unless leave has been called. That returns
// true once at most: if the connection is still open, and now the caller's. Closing must not wait for the peer.
func (l *Lobby) Enter(ctx context.Context, conn io.Closer) (leave func() bool) {
	ctx, cancel := context.WithTimeout(ctx, l.patience)
	keep := context.AfterFunc(ctx, func() { _ = conn.Close() })
	// The descriptor is back before the next connection is taken, or a flood could outrun the closing.
	evict := func() {
		if keep() {
			_ = conn.Close()
		}
		cancel()
	}
	place, evicted := l.add(&entry{since: time.Now(), evict: evict})
	for _, old := range evicted {
		old.evict()
	}
	return func() bool {
		defer cancel()
		defer wake.Signal(l.left)
		l.mu.Lock()
		defer l.mu.Unlock()
		l.waiting.Remove(place)
		return keep()
	}
}

func (l *Lobby) add(e *entry) (place *list.Element, evicted []*entry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.waiting.Len() >= l.size {
		evicted = append(evicted, l.waiting.Remove(l.waiting.Front()).(*entry))
	}
	return l.waiting.PushBack(e), evicted
}
