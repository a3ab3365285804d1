package gateway

import (
	"sync"
	"sync/atomic"

	"go.uber.org/zap"
)

// memoryLimit bounds the memory of all clients together. Past the limit, it drops the clients that hold most. Refusing
// whoever asks next instead would let a few clients starve the rest.
type memoryLimit struct {
	limit   int64
	clients *registry
	log     *zap.Logger

	// used is the sum of client.memory.
	used atomic.Int64
	// mu lets only one goroutine at a time choose whom to drop. It is taken before the registry's lock.
	mu sync.Mutex
}

// charge adds to what a client holds, or with a negative amount takes from it. It never refuses.
func (m *memoryLimit) charge(c *client, bytes int) {
	if bytes == 0 {
		return
	}
	c.memory.Add(int64(bytes))
	used := m.used.Add(int64(bytes))
	if bytes > 0 && used > m.limit {
		m.dropLargest()
	}
}

// dropLargest closes sockets until the clients that stay fit the limit. The memory is freed as their sessions end.
func (m *memoryLimit) dropLargest() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for {
		total, largest := m.measureStaying()
		if total <= m.limit {
			return
		}
		m.log.Warn("dropping the Redis client that holds most of --resp-memory",
			zap.Stringer("peer", largest.socket.RemoteAddr()), zap.Int64("bytes", largest.memory.Load()))
		largest.dropped = true
		_ = largest.socket.Close()
	}
}

// measureStaying returns the memory of the clients that have not been dropped, and which of them holds most.
func (m *memoryLimit) measureStaying() (total int64, largest *client) {
	m.clients.each(func(c *client) {
		if c.dropped {
			return
		}
		held := c.memory.Load()
		total += held
		if largest == nil || held > largest.memory.Load() {
			largest = c
		}
	})
	return total, largest
}

// memoryAccount is a session's access to the memoryLimit.
type memoryAccount struct {
	limit  *memoryLimit
	client *client
	// buffers is what has been charged for the buffers that the session keeps from one command to the next.
	buffers int
}

// charge is for memory that the caller will give back with a negative amount. Any goroutine may call it.
func (a *memoryAccount) charge(bytes int) { a.limit.charge(a.client, bytes) }

// setBuffers takes the present size of the session's buffers.
func (a *memoryAccount) setBuffers(bytes int) {
	a.charge(bytes - a.buffers)
	a.buffers = bytes
}
