package gateway

import (
	"errors"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/gateway/netpoll"
	"github.com/hydradb/hydradb/internal/server/gateway/resp"
	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// longCommand is the size of the parser above which a command takes too long to run on a poller.
const longCommand = 512 << 10

// session serves one connection. It runs as a coroutine, to which all of its fields belong.
type session struct {
	shared *shared
	// client is the session's entry in the registry.
	client *client
	// socket is the context of the session's requests. Call its Block ahead of anything that may take long.
	socket *netpoll.Socket
	stream stream
	memory memoryAccount

	// parser holds the commands that have come.
	parser resp.Parser
	// batch holds the requests that are under way, and the replies that have yet to be sent.
	batch batch
	// transaction holds the commands that wait for EXEC.
	transaction transaction

	// view is the one that the session goes by until its next read. It is nil while the node is starting.
	view     *cluster.View
	login    login
	selected selection

	// hangingUp means that the gateway ends the connection once the replies so far have been sent.
	hangingUp bool
}

func newSession(shared *shared, client *client) *session {
	s := &session{
		shared: shared,
		client: client,
		socket: client.socket,
		memory: memoryAccount{limit: shared.memory, client: client},
		parser: resp.Parser{Limit: int(shared.ClientMemory)},
		login:  login{guard: shared.Guard},
	}
	outbox := netpoll.NewOutbox(s.socket, int(shared.ClientMemory), shared.Patience, s.memory.charge)
	s.stream = newStream(outbox, shared.TLS)
	s.batch = newBatch(s.socket, s.stream.Conn)
	s.reset()
	return s
}

// reset undoes all that a client can set on its connection.
func (s *session) reset() {
	s.out().RESP3 = false
	s.transaction.clear()
	s.client.label.Store(&label{})
	s.selectKeyspace(cluster.DefaultKeyspace)
	s.login.logOut(s.shared.unauthenticated, s.socket)
}

// run is the whole life of the session.
func (s *session) run() {
	defer s.close()
	err := s.stream.handshake(s.shared.Patience)
	if err != nil {
		s.hangingUp = errors.Is(err, errPlainClient)
		return
	}
	s.serve()
	if errors.Is(s.batch.writeErr(), netpoll.ErrNotReading) {
		s.shared.Log.Warn("dropping a Redis client that does not read its replies",
			zap.Stringer("peer", s.socket.RemoteAddr()))
	}
}

// serve reads, runs the commands that have come, and sends their replies, until the connection ends.
func (s *session) serve() {
	for s.serving() {
		invariant.Check(s.batch.empty(), "no request points into the parser's buffer while that is filled")
		err := s.parser.Fill(s.stream.Conn, s.accountForBuffers)
		if err != nil {
			return
		}
		if s.parser.Size() > longCommand {
			s.socket.Block()
		}
		if s.socket.Abandoned() {
			s.batch.abandon()
		}
		s.followView()
		s.dispatchBuffered()
		s.out().Flush()
	}
}

func (s *session) serving() bool { return !s.hangingUp && s.batch.writeErr() == nil }

func (s *session) accountForBuffers() {
	s.memory.setBuffers(s.parser.Size() + s.batch.size() + s.transaction.size)
}

// followView takes up the node's latest view, and hangs up if the session's token has been revoked in it.
func (s *session) followView() {
	view := s.shared.view.Load()
	if view == s.view {
		return
	}
	s.view = view
	s.selectKeyspace(s.selected.name)
	if s.login.revoked(&view.Catalog) {
		s.hangUp("NOAUTH The token has been revoked.")
	}
}

// dispatchBuffered dispatches the whole commands that the parser holds.
func (s *session) dispatchBuffered() {
	var served int64
	for s.serving() {
		args, err := s.parser.Next(s.login.required)
		if err != nil {
			s.hangUp("ERR " + err.Error())
			break
		}
		if args == nil {
			break
		}
		s.dispatch(args)
		served++
	}
	s.shared.commandsServed.Add(served)
}

// out waits for all earlier commands, and returns the writer with their replies in it. A command that writes its reply
// itself must get the writer here, and must not keep it past adding a request to the batch.
func (s *session) out() *resp.Writer { return s.batch.writer() }

// hangUp ends the connection with an error as its last reply.
func (s *session) hangUp(why string) {
	s.out().Fail(why)
	s.hangingUp = true
}

func (s *session) close() {
	s.login.stopTimeout()
	s.stream.finish(s.hangingUp)
	s.memory.setBuffers(0)
}
