package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/server/gateway/netpoll"
	"github.com/hydradb/hydradb/internal/sys/budget"
)

// errTooManyClients has Redis's words, by which its clients know the error.
var errTooManyClients = errors.New("max number of clients reached")

// client is the part of a session that other goroutines may look at.
type client struct {
	id     int64
	opened time.Time
	// socket is here for its addresses, and for Close. All else is for the client's own session.
	socket *netpoll.Socket
	// label is replaced as a whole, and only by the client's own session.
	label atomic.Pointer[label]
	// memory is the client's part of memoryLimit.used.
	memory atomic.Int64
	// dropped means that the socket has been closed to free memory. It is guarded by memoryLimit.mu.
	dropped bool
}

// label is what a client has said of itself, for CLIENT LIST.
type label struct {
	name           string
	library        string
	libraryVersion string
	db             int // the number of the selected keyspace
}

// relabel publishes a changed copy of the client's label.
func (c *client) relabel(change func(*label)) {
	changed := *c.label.Load()
	change(&changed)
	c.label.Store(&changed)
}

// registry holds the connected clients, and decides whether there is room for another.
type registry struct {
	limit int
	admit func(clients int) error // see Config.Admit

	// mu guards the rest.
	mu      sync.Mutex
	clients map[*client]struct{}
	// accepted counts all clients that were ever added, and so is the id of the latest.
	accepted int64
	rejected int64
	closed   bool
}

func newRegistry(limit int, admit func(clients int) error) *registry {
	return &registry{limit: limit, admit: admit, clients: map[*client]struct{}{}}
}

// add registers the client of a new connection, unless there is no room for it.
func (r *registry) add(socket *netpoll.Socket) (*client, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	err := r.reserveLocked()
	if err != nil {
		r.rejected++
		return nil, err
	}
	r.accepted++
	c := &client{id: r.accepted, opened: time.Now(), socket: socket}
	c.label.Store(&label{})
	r.clients[c] = struct{}{}
	return c, nil
}

// reserveLocked checks the limits, and takes the new client's descriptor from the process's budget.
func (r *registry) reserveLocked() error {
	if len(r.clients) >= r.limit || r.closed {
		return errTooManyClients
	}
	var err error
	if r.admit != nil {
		err = r.admit(len(r.clients))
	}
	if err == nil {
		err = budget.Process.Take(budget.Redis, budget.Socket)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errTooManyClients, err)
	}
	return nil
}

// remove forgets a client whose socket has been released.
func (r *registry) remove(c *client) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.clients, c)
	budget.Process.Give(budget.Redis, budget.Socket)
}

// each visits the clients under the registry's lock.
func (r *registry) each(visit func(*client)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for c := range r.clients {
		visit(c)
	}
}

// list returns the clients, the oldest first.
func (r *registry) list() []*client {
	r.mu.Lock()
	clients := slices.Collect(maps.Keys(r.clients))
	r.mu.Unlock()
	slices.SortFunc(clients, func(a, b *client) int { return cmp.Compare(a.id, b.id) })
	return clients
}

// clientCounts is what INFO tells of the registry.
type clientCounts struct {
	connected int
	accepted  int64
	rejected  int64
}

func (r *registry) counts() clientCounts {
	r.mu.Lock()
	defer r.mu.Unlock()
	return clientCounts{connected: len(r.clients), accepted: r.accepted, rejected: r.rejected}
}

// close refuses all further clients, and makes the sessions of the present ones end.
func (r *registry) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	for c := range r.clients {
		_ = c.socket.Close()
	}
}
