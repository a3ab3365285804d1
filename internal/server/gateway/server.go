package gateway

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/gateway/netpoll"
	"github.com/hydradb/hydradb/internal/sys/sockets"
)

const (
	// maxUnauthenticated bounds the connections that have yet to authenticate.
	maxUnauthenticated = 1024
	// acceptPause is the wait after a failed accept, which most likely means that the process is out of descriptors.
	acceptPause = 20 * time.Millisecond
)

// Server is a node's gateway. It accepts connections, and starts and ends their sessions.
type Server struct {
	listener net.Listener
	shared   *shared
	pollers  netpoll.Pollers

	// ctx ends at Close, and with it all requests that are under way.
	ctx    context.Context
	cancel context.CancelFunc
	// tasks counts the sessions, and the goroutine that accepts them.
	tasks sync.WaitGroup
}

// shared is what all sessions of a server have in common. Each part is safe for concurrent use.
type shared struct {
	Config
	addr    net.Addr
	started time.Time

	// view is the node's latest, or nil until the node has joined its cluster.
	view atomic.Pointer[cluster.View]
	// commandsServed is for INFO.
	commandsServed atomic.Int64

	clients *registry
	memory  *memoryLimit
	drivers *driverPool
	// unauthenticated closes the connections that take too long to authenticate, or are too many.
	unauthenticated *sockets.Pending
}

// Serve takes connections until Close. It answers that it is loading until [Server.Follow] has given it a view.
func Serve(listener net.Listener, config Config) (*Server, error) {
	ctx, cancel := context.WithCancel(context.Background())
	s := &Server{
		listener: listener,
		shared:   newShared(ctx, listener.Addr(), config),
		ctx:      ctx,
		cancel:   cancel,
	}
	err := s.pollers.Open(config.Pollers)
	if err != nil {
		s.Close()
		return nil, err
	}
	s.tasks.Go(s.acceptAll)
	return s, nil
}

func newShared(ctx context.Context, addr net.Addr, config Config) *shared {
	clients := newRegistry(config.Connections, config.Admit)
	return &shared{
		Config:          config,
		addr:            addr,
		started:         time.Now(),
		clients:         clients,
		memory:          &memoryLimit{limit: int64(config.Memory), clients: clients, log: config.Log},
		drivers:         newDriverPool(ctx, config.Node, config.Caller),
		unauthenticated: sockets.NewPending(maxUnauthenticated, config.Patience),
	}
}

func (s *shared) port() int { return s.addr.(*net.TCPAddr).Port }

// Follow takes the node's view of the keyspaces and their tokens. Each session goes by it from its next read on.
func (s *Server) Follow(view *cluster.View) {
	s.shared.view.Store(view)
	s.shared.drivers.closeIf(view.Catalog.Dropped)
}

func (s *Server) acceptAll() {
	for s.ctx.Err() == nil {
		socket, err := s.accept()
		if err == nil {
			s.maybeStartSession(socket)
			continue
		}
		select {
		case <-s.ctx.Done():
		case <-time.After(acceptPause):
		}
	}
}

func (s *Server) accept() (*netpoll.Socket, error) {
	conn, err := s.listener.Accept()
	if err != nil {
		return nil, err
	}
	return netpoll.Adopt(s.ctx, conn.(*net.TCPConn))
}

// maybeStartSession refuses the connection if there is no room for another client.
func (s *Server) maybeStartSession(socket *netpoll.Socket) {
	client, err := s.shared.clients.add(socket)
	if err != nil {
		if s.shared.TLS == nil { // a client of TLS could not read it
			socket.TryWrite([]byte("-ERR " + err.Error() + "\r\n"))
		}
		socket.Release()
		return
	}
	session := newSession(s.shared, client)
	s.tasks.Add(1)
	s.pollers.Start(client.id, socket, func() {
		defer s.tasks.Done()
		defer s.shared.clients.remove(client)
		session.run()
	})
}

// Close ends all connections, and waits for their sessions.
func (s *Server) Close() {
	s.cancel()
	_ = s.listener.Close()
	s.shared.clients.close()
	s.tasks.Wait()
	s.pollers.Close()
	s.shared.drivers.close()
}
