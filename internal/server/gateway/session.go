package gateway

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/access"
)

// lingerTime lets a client that is still sending read why its connection ends, before a reset overtakes that.
const lingerTime = time.Second

// session is one connection, with a coroutine of its own.
type session struct {
	server *Server
	id     int64
	socket *socket // and its context
	opened time.Time
	held   atomic.Int64
	label  atomic.Pointer[label]
	shed   bool // under the server's lock

	outbox  *outbox
	conn    net.Conn // the outbox, or TLS above it
	parser  parser
	w       writer // only for what comes after the batch: see out
	buffers int    // its part of held
	ending  bool

	stranger   bool // it has yet to authenticate
	leaveLobby func() bool
	pass       access.Digest

	// These are found anew for each view.
	view     *cluster.View
	selected string
	rights   access.Rights
	db       *driver.Client

	batch       batch
	transaction transaction
	tally       tally
}

func newSession(server *Server, id int64, socket *socket) *session {
	s := &session{server: server, id: id, socket: socket, opened: time.Now(), leaveLobby: func() bool { return false }}
	s.outbox = newOutbox(socket, &server.Limits, s.hold)
	s.conn = s.outbox
	if server.TLS != nil {
		s.conn = tls.Server(s.outbox, server.TLS)
	}
	s.parser.limit = int(server.ClientMemory)
	s.w.out = s.conn
	s.w.beforeBulk = socket.Block
	s.reset()
	return s
}

// reset makes the session as it was at first.
func (s *session) reset() {
	s.w.resp3 = false
	s.transaction = transaction{}
	s.pass = ""
	s.label.Store(&label{})
	s.choose(cluster.DefaultKeyspace)
	if !s.server.Guard.Open() && !s.stranger {
		s.stranger, s.leaveLobby = true, s.server.strangers.Enter(s.server.ctx, s.socket)
	}
}

func (s *session) run() {
	defer s.close()
	if secure, ok := s.conn.(*tls.Conn); ok && !s.shakeHands(secure) {
		return
	}
	for holdBuffers := s.holdBuffers; !s.ending && s.w.err == nil && s.parser.fill(s.conn, holdBuffers) == nil; {
		if s.parser.size() > 8*flushSize {
			s.socket.Block() // a long command takes long
		}
		s.batch.abandoned = s.batch.abandoned || s.socket.abandoned
		s.followView()
		s.serveBuffer()
		s.out().flush()
	}
	if errors.Is(s.w.err, errNotReading) {
		s.server.Log.Warn("dropping a Redis client that does not read its replies", zap.Stringer("peer", s.socket.RemoteAddr()))
	}
}

func (s *session) shakeHands(secure *tls.Conn) bool {
	defer s.closeAfter(s.server.Patience).Stop()
	err := secure.Handshake()
	if _, plain := errors.AsType[tls.RecordHeaderError](err); plain {
		_, _ = io.WriteString(s.outbox, "-ERR this port takes TLS only\r\n")
		s.ending = true
	}
	return err == nil
}

func (s *session) closeAfter(d time.Duration) *time.Timer {
	return time.AfterFunc(d, func() { _ = s.socket.Close() })
}

func (s *session) serveBuffer() {
	served := int64(0)
	for ; !s.ending && s.w.err == nil; served++ {
		args, err := s.parser.next(s.stranger)
		if err != nil {
			s.fail("ERR " + err.Error())
			s.ending = true
		}
		if args == nil {
			break
		}
		s.dispatch(args)
	}
	s.server.commands.Add(served)
}

func (s *session) close() {
	s.leaveLobby()
	if secure, ok := s.conn.(*tls.Conn); ok {
		_ = secure.CloseWrite()
	}
	if s.outbox.waitFor(0) == nil && s.ending {
		s.socket.shutDown(unix.SHUT_WR)
		lingering := s.closeAfter(lingerTime)
		_, _ = io.Copy(io.Discard, s.socket)
		lingering.Stop()
	}
	s.socket.Block()
	_ = s.socket.Close()
	s.outbox.draining.Wait()
	s.socket.release()
	s.hold(-s.buffers)
	s.server.unseat(s)
}

// followView ends a session whose token has been revoked.
func (s *session) followView() {
	view := s.server.view.Load()
	if view == s.view {
		return
	}
	s.view = view
	s.choose(s.selected)
	if !s.stranger && s.pass != "" && !s.server.Guard.Knows(s.pass, &view.Catalog) {
		s.fail("NOAUTH The token has been revoked.")
		s.ending = true
	}
}

// choose selects a keyspace, which need not exist. The batch must be empty.
func (s *session) choose(name string) {
	s.selected = name
	s.db = nil
	s.batch.pipeline = nil
}

// open reports whether a command that needs these rights can use the keyspace, and else replies why not.
func (s *session) open(c *command) bool {
	if s.db != nil && s.rights >= c.needs {
		return true
	}
	keyspace := s.view.Catalog.Named(s.selected)
	s.rights = s.server.Guard.Rights(s.pass, keyspace)
	switch {
	case keyspace == nil && s.server.Guard.Trusts(s.pass):
		s.fail(fmt.Sprintf("ERR there is no keyspace '%s': create it, or SELECT another", s.selected))
	case s.rights == access.None:
		s.fail(fmt.Sprintf("NOPERM this user has no permissions in the keyspace '%s': SELECT the one that its token is for", s.selected))
	case s.rights < c.needs:
		s.fail(fmt.Sprintf("NOPERM this user has no permissions to run the '%s' command", c.name))
	default:
		var err error
		s.db, err = s.driver(keyspace)
		if err != nil {
			s.fail(errorText(err))
			return false
		}
		s.batch.pipeline = s.db.NewPipeline(s.batch.landed)
		return true
	}
	return false
}

// out returns the writer, once the replies to all earlier commands are in it.
func (s *session) out() *writer {
	s.settle()
	return &s.w
}

func (s *session) fail(text string) { s.out().fail(text) }
