package swat

import (
	"errors"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-zookeeper/zk"
)

// A frozen server keeps its connections open, and its kernel accepts new ones. The library waits two thirds of the
// session's time-out for a reply, which can be just as long as the session has left, and ten times that for a
// handshake. With more than one server, these fractions of the time-out apply instead.
const (
	probesPerTimeout     = 8
	silencesPerTimeout   = 3
	handshakesPerTimeout = 6
	// minHandshakeTime is for a server that is merely busy, as just after an election.
	minHandshakeTime = 500 * time.Millisecond
	// minLoneHandshakeTime is longer, since there is no other server to try.
	minLoneHandshakeTime = 2 * time.Second
	// shunTimeouts is for how long a server that has fallen silent is passed over.
	shunTimeouts = 2
	// rebuffsBeforeForgetting is how many handshakes in a row may end without an answer. See watchedConn.Write.
	rebuffsBeforeForgetting = 3
)

// ensemble chooses the server of one connection, and leaves one that does not answer while the session is still alive.
// It is a zk.HostProvider that resolves names at each dial. The library's own resolves them once, and fails if one is
// unknown.
type ensemble struct {
	sessionTimeout time.Duration
	rebuffs        atomic.Int32
	forgot         *atomic.Bool // set when a handshake has left out what the connection has seen

	mu      sync.Mutex
	servers []string
	next    int
	passed  int // servers, since the last connection or pause
	// Only one server is shunned at a time: when all are silent, the fault is not theirs.
	shunned      string
	shunnedUntil time.Time
}

// dialEnsemble starts a connection, which the library keeps up until it is closed.
func dialEnsemble(servers []string, z ZooKeeper, observe zk.EventCallback, forgot *atomic.Bool) (*zk.Conn, error) {
	e := &ensemble{sessionTimeout: z.SessionTimeout, forgot: forgot}
	conn, events, err := zk.Connect(servers, z.SessionTimeout,
		zk.WithHostProvider(e),
		zk.WithDialer(e.dial),
		zk.WithEventCallback(observe),
		zk.WithLogger(&zkLog{ZooKeeper: z}))
	if err == nil && len(servers) > 1 {
		go e.probe(conn, events)
	}
	return conn, err
}

func (e *ensemble) Init(servers []string) error {
	e.servers = servers
	return nil
}

func (e *ensemble) Len() int { return len(e.servers) }

// Next asks the library to pause once it has been round all servers.
func (e *ensemble) Next() (server string, pause bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for {
		if e.passed == len(e.servers) {
			e.passed = 0
			pause = true
		}
		e.passed++
		e.next++
		server = e.servers[e.next%len(e.servers)]
		if server != e.shunned || time.Now().After(e.shunnedUntil) || e.onlyHas(server) {
			return server, pause
		}
	}
}

func (e *ensemble) onlyHas(server string) bool {
	return !slices.ContainsFunc(e.servers, func(other string) bool { return other != server })
}

func (e *ensemble) Connected() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.passed = 0
}

func (e *ensemble) shun(server string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.shunned = server
	e.shunnedUntil = time.Now().Add(shunTimeouts * e.sessionTimeout)
}

func (e *ensemble) dial(network, server string, timeout time.Duration) (net.Conn, error) {
	if len(e.servers) == 1 {
		return e.dialOnlyServer(network, server, timeout)
	}
	handshakeTime := max(e.sessionTimeout/handshakesPerTimeout, minHandshakeTime)
	conn, err := net.DialTimeout(network, server, min(timeout, handshakeTime))
	if err != nil {
		e.noteFailure(server, err)
		return nil, err
	}
	return &watchedConn{Conn: conn, ensemble: e, server: server, patience: handshakeTime}, nil
}

// dialOnlyServer bounds the handshake alone. A server that is starting may accept a connection and then forget it.
func (e *ensemble) dialOnlyServer(network, server string, timeout time.Duration) (net.Conn, error) {
	conn, err := net.DialTimeout(network, server, timeout)
	if err != nil {
		return nil, err
	}
	handshakeTime := max(e.sessionTimeout/2, minLoneHandshakeTime)
	return &watchedConn{Conn: conn, ensemble: e, server: server, patience: handshakeTime}, nil
}

func (e *ensemble) noteFailure(server string, err error) {
	if failure, ok := errors.AsType[net.Error](err); ok && failure.Timeout() {
		e.shun(server)
	}
}

// probe makes a healthy server speak often enough for its silence to mean something. It ends with the connection,
// which closes events.
func (e *ensemble) probe(conn *zk.Conn, events <-chan zk.Event) {
	ticker := time.NewTicker(max(e.sessionTimeout/probesPerTimeout, time.Millisecond))
	defer ticker.Stop()
	for {
		select {
		case _, open := <-events:
			if !open {
				return
			}
		case <-ticker.C:
			if conn.State() == zk.StateHasSession {
				_, _, _ = conn.Exists("/") // any answer will do
			}
		}
	}
}

// watchedConn shortens the library's deadlines for reads. The first is that of the handshake.
type watchedConn struct {
	net.Conn
	ensemble          *ensemble
	server            string
	patience          time.Duration // for the next read; 0 leaves that to the library
	greeted, answered bool          // the handshake has been written, and read
}

func (c *watchedConn) SetReadDeadline(deadline time.Time) error {
	if deadline.IsZero() {
		return c.Conn.SetReadDeadline(deadline)
	}
	if limit := time.Now().Add(c.patience); c.patience > 0 && limit.Before(deadline) {
		deadline = limit
	}
	c.patience = 0
	if c.ensemble.Len() > 1 {
		c.patience = max(c.ensemble.sessionTimeout/silencesPerTimeout, minHandshakeTime)
	}
	return c.Conn.SetReadDeadline(deadline)
}

func (c *watchedConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	c.ensemble.noteFailure(c.server, err)
	switch {
	case c.answered:
	case n > 0:
		c.ensemble.rebuffs.Store(0)
	default:
		c.ensemble.rebuffs.Add(1)
	}
	c.answered = true
	return n, err
}

// Write takes the last transaction that we have seen out of the handshake, once servers keep hanging up on it.
//
// A server whose data has been restored turns away every client that has seen more than it has, and the library would
// ask in the same way for ever. Whoever reads through this connection must afterwards sync, and read everything again.
func (c *watchedConn) Write(b []byte) (int, error) {
	const from, to = 8, 16 // after the length and the protocol's version
	if !c.greeted && len(b) >= to && c.ensemble.rebuffs.Load() >= rebuffsBeforeForgetting {
		b = slices.Clone(b)
		clear(b[from:to])
		c.ensemble.forgot.Store(true)
	}
	c.greeted = true
	return c.Conn.Write(b)
}
