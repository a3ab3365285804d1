package gateway

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"time"

	"github.com/hydradb/hydradb/internal/server/gateway/netpoll"
)

// lingerTime is how long a connection is still read after the gateway has ended it. Closing a socket with unread input
// resets it, and the reset could overtake the reply that tells the client why.
const lingerTime = time.Second

// stream carries the bytes of one session, in plain or through TLS.
type stream struct {
	// Conn is what the session reads and writes: secure if there is one, and else outbox.
	net.Conn
	secure *tls.Conn
	outbox *netpoll.Outbox
}

func newStream(outbox *netpoll.Outbox, config *tls.Config) stream {
	if config == nil {
		return stream{Conn: outbox, outbox: outbox}
	}
	secure := tls.Server(outbox, config)
	return stream{Conn: secure, secure: secure, outbox: outbox}
}

// errPlainClient means that a client has spoken without TLS, and has been told so.
var errPlainClient = errors.New("this port takes TLS only")

// handshake sets up TLS, if the stream has it.
func (s *stream) handshake(patience time.Duration) error {
	if s.secure == nil {
		return nil
	}
	timeout := s.closeAfter(patience)
	defer timeout.Stop()
	err := s.secure.Handshake()
	if _, plain := errors.AsType[tls.RecordHeaderError](err); plain {
		_, _ = io.WriteString(s.outbox, "-ERR "+errPlainClient.Error()+"\r\n")
		return errPlainClient
	}
	return err
}

func (s *stream) closeAfter(d time.Duration) *time.Timer {
	return time.AfterFunc(d, func() { _ = s.outbox.Close() })
}

// finish sends the replies that are left, and releases the socket. If linger is set, the client may still be sending,
// and gets some time to read them.
func (s *stream) finish(linger bool) {
	if s.secure != nil {
		_ = s.secure.CloseWrite()
	}
	err := s.outbox.Flush()
	if err == nil && linger {
		s.outbox.CloseWrite()
		timeout := s.closeAfter(lingerTime)
		_, _ = io.Copy(io.Discard, s.outbox.Socket)
		timeout.Stop()
	}
	s.outbox.Release()
}
