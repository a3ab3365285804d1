// Package lobby bounds, in number and in time, the connections that have yet to show who they are.
package lobby

import (
	"container/list"
	"context"
	"io"
	"sync"
	"time"
)

// Lobby makes room by closing the connection that has waited longest. Refusing the newest would let idle
// ones lock everybody out.
type Lobby struct {
	size     int
	patience time.Duration

	mu      sync.Mutex
	waiting list.List // of context.CancelFunc
}

// New returns a lobby for so many connections, each for so long.
func New(size int, patience time.Duration) *Lobby { return &Lobby{size: size, patience: patience} }

// Enter closes the connection when its time is up or ctx ends, unless leave has been called. That returns
// true once at most: if the connection is still open, and now the caller's.
func (l *Lobby) Enter(ctx context.Context, conn io.Closer) (leave func() bool) {
	ctx, cancel := context.WithTimeout(ctx, l.patience)
	keep := context.AfterFunc(ctx, func() { _ = conn.Close() })
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.waiting.Len() == l.size {
		l.waiting.Remove(l.waiting.Front()).(context.CancelFunc)()
	}
	place := l.waiting.PushBack(cancel)
	return func() bool {
		defer cancel()
		l.mu.Lock()
		defer l.mu.Unlock()
		l.waiting.Remove(place)
		return keep()
	}
}
