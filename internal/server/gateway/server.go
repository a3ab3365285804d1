// Package gateway serves the Redis protocol, versions 2 and 3. It answers for any key, through a client of
// the cluster like any other.
package gateway

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"iter"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/access"
	"github.com/hydradb/hydradb/internal/sys/budget"
	"github.com/hydradb/hydradb/internal/sys/sockets"
)

// maxStrangers bounds the connections that have yet to authenticate.
const maxStrangers = 1024

// Limits are what an operator can set.
type Limits struct {
	Connections  int
	ClientMemory uint64        // for a command, for a transaction, and for unread replies, each
	Memory       uint64        // for all of those, of all connections
	Patience     time.Duration // for authenticating, and for a client that reads nothing
	AtomicOnly   bool          // refuse what Redis does atomically and we cannot
}

// DefaultLimits returns those of a node that is given none.
func DefaultLimits() Limits {
	return Limits{Connections: 16384, ClientMemory: 64 << 20, Memory: 1 << 30, Patience: 10 * time.Second}
}

// Check returns an error unless the limits can work.
func (l Limits) Check() error {
	if l.Connections < 1 || l.ClientMemory < 2*maxLine || l.ClientMemory > 1<<30 || l.Memory < l.ClientMemory || l.Memory > 1<<60 || l.Patience <= 0 {
		return errors.New("--resp-client-memory must be from 128KiB to 1GiB and --resp-memory no less, " +
			"and --resp-max-connections and --resp-patience above zero")
	}
	return nil
}

// Config describes a server.
type Config struct {
	Limits
	Guard   access.Guard
	TLS     *tls.Config      // or nil
	Node    string           // the address of a node, which names the others
	Caller  transport.Caller // may use every keyspace
	Pollers int              // threads
	Log     *zap.Logger
	// Admit, unless it is nil, may refuse a client that would join so many.
	Admit func(clients int) error
}

// Server is a node's gateway.
type Server struct {
	Config
	listener  net.Listener
	pollers   []*poller
	polling   sync.WaitGroup
	strangers *sockets.Pending
	started   time.Time
	view      atomic.Pointer[cluster.View] // nil until the node has joined
	drivers   drivers
	held      atomic.Int64 // bytes, by all sessions
	commands  atomic.Int64

	mu       sync.Mutex
	sessions map[*session]struct{}
	lastID   int64
	rejected int64

	ctx    context.Context
	cancel context.CancelFunc
	tasks  sync.WaitGroup
}

// Serve takes connections until Close. It answers that it is loading until it has a view.
func Serve(listener net.Listener, config Config) (*Server, error) {
	s := &Server{
		Config: config, listener: listener, strangers: sockets.NewPending(maxStrangers, config.Patience),
		started: time.Now(), sessions: map[*session]struct{}{},
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	for range config.Pollers {
		p, err := newPoller()
		if err != nil {
			s.Close()
			return nil, err
		}
		s.pollers = append(s.pollers, p)
		s.polling.Go(p.run)
	}
	s.tasks.Go(s.acceptAll)
	return s, nil
}

// Follow takes the node's view of the keyspaces and their tokens.
func (s *Server) Follow(view *cluster.View) {
	s.view.Store(view)
	s.drivers.closeIf(view.Catalog.Dropped)
}

func (s *Server) acceptAll() {
	for s.ctx.Err() == nil {
		conn, err := s.listener.Accept()
		var socket *socket
		if err == nil {
			socket, err = adopt(s.ctx, conn.(*net.TCPConn))
		}
		if err != nil {
			select { // out of descriptors, most likely
			case <-s.ctx.Done():
			case <-time.After(20 * time.Millisecond):
			}
			continue
		}
		session, err := s.seat(socket)
		if err == nil {
			s.start(session)
			continue
		}
		if s.TLS == nil {
			sockets.RawWrite(socket.fd, []byte("-ERR "+err.Error()+"\r\n"))
		}
		socket.release()
	}
}

// start runs a session until it waits for its first input, which is at once.
func (s *Server) start(session *session) {
	s.tasks.Add(1)
	session.socket.resume, _ = iter.Pull(func(yield func(wish) bool) {
		defer s.tasks.Done()
		session.socket.yield = yield
		session.run()
	})
	s.pollers[int(session.id)%len(s.pollers)].drive(session.socket)
}

// errTooManyClients has Redis's words, by which its clients know the error.
var errTooManyClients = errors.New("max number of clients reached")

// admit books a client's descriptor. It needs mu.
func (s *Server) admit() error {
	if len(s.sessions) >= s.Connections || s.ctx.Err() != nil {
		return errTooManyClients
	}
	var err error
	if s.Admit != nil {
		err = s.Admit(len(s.sessions))
	}
	if err == nil {
		err = budget.Process.Take(budget.Redis, budget.Socket)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errTooManyClients, err)
	}
	return nil
}

func (s *Server) seat(socket *socket) (*session, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.admit()
	if err != nil {
		s.rejected++
		return nil, err
	}
	s.lastID++
	session := newSession(s, s.lastID, socket)
	s.sessions[session] = struct{}{}
	return session, nil
}

func (s *Server) unseat(session *session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.sessions, session)
	budget.Process.Give(budget.Redis, budget.Socket)
}

// Close ends all connections.
func (s *Server) Close() {
	s.cancel()
	_ = s.listener.Close()
	s.mu.Lock()
	for session := range s.sessions {
		_ = session.socket.Close()
	}
	s.mu.Unlock()
	s.tasks.Wait()
	for _, p := range s.pollers {
		p.close()
	}
	s.polling.Wait()
	s.drivers.closeIf(func(uint32) bool { return true })
	s.drivers.closing.Wait()
}
