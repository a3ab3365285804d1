package verbs

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/hydradb/hydradb/internal/sys/budget"
	"github.com/hydradb/hydradb/internal/sys/sockets"
)

// DeclinedError is the error of Dial when the listener answered the hello and took no connection.
type DeclinedError struct{ Reply []byte }

func (e *DeclinedError) Error() string { return fmt.Sprintf("connection declined: %q", e.Reply) }

// Dial connects to a [Listener] with the address's provider, or with the best one for [Auto]. The listener's
// owner sees hello before any memory is shared, and its reply is returned.
func (d *Domain) Dial(ctx context.Context, addr Address, hello []byte) (*Conn, []byte, error) {
	var conn *Conn
	var reply []byte
	err := greet(ctx, addr, hello, func(ctx context.Context, socket net.Conn, o *offer, settle func() error) (err error) {
		if !o.Accepted {
			return &DeclinedError{o.Reply}
		}
		reply = o.Reply
		conn, err = d.join(ctx, socket, addr.Provider, o, settle)
		return err
	})
	return conn, reply, err
}

// Ask sends hello to a [Listener] and returns its reply, without setting up a connection.
func Ask(ctx context.Context, addr Address, hello []byte) (reply []byte, err error) {
	err = greet(ctx, addr, hello, func(_ context.Context, socket net.Conn, o *offer, _ func() error) error {
		reply = o.Reply
		return socket.Close()
	})
	return reply, err
}

// greet runs the first round trip and hands the offer on. The socket is closed on an error, and when ctx
// ends before settle is called.
func greet(ctx context.Context, addr Address, hello []byte, then func(context.Context, net.Conn, *offer, func() error) error) error {
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, handshakeTimeout)
		defer cancel()
	}
	socket, err := dialSocket(ctx, addr)
	if err != nil {
		return err
	}
	stop := context.AfterFunc(ctx, func() { _ = socket.Close() })
	defer stop()
	settle := func() error {
		if !stop() {
			return ctx.Err()
		}
		return nil
	}

	var o offer
	err = writeMessage(socket, greeting{Hello: hello, Oldest: oldestVersion, Newest: newestVersion})
	if err == nil {
		err = readMessage(socket, maxOffer, &o)
	}
	if err == nil {
		err = o.check()
	}
	if err != nil && ctx.Err() != nil {
		err = fmt.Errorf("no answer to the handshake: %w", ctx.Err())
	}
	if err == nil {
		sockets.Learn(o.Alias, socket)
		err = then(ctx, socket, &o, settle)
	}
	if err != nil {
		_ = socket.Close()
		return fmt.Errorf("%s: %w", addr.HostPort, err)
	}
	return nil
}

func dialSocket(ctx context.Context, addr Address) (net.Conn, error) {
	target := sockets.Resolve(addr.HostPort)
	if addr.TLS == nil {
		return new(net.Dialer).DialContext(ctx, "tcp", target)
	}
	config := addr.TLS
	if target != addr.HostPort && config.ServerName == "" {
		// The certificate is for the advertised address.
		config = config.Clone()
		config.ServerName, _, _ = net.SplitHostPort(addr.HostPort)
	}
	socket, err := (&tls.Dialer{Config: config}).DialContext(ctx, "tcp", target)
	if _, plain := errors.AsType[tls.RecordHeaderError](err); plain {
		err = fmt.Errorf("%w: %s does not use TLS: connect without it, or give it a certificate", ErrProtocol, addr.HostPort)
	}
	return socket, err
}

func (d *Domain) join(ctx context.Context, socket net.Conn, want Provider, o *offer, settle func() error) (*Conn, error) {
	var failures error
	for _, provider := range []Provider{SHM, RDMA, TCP} {
		if !want.allows(provider) {
			continue
		}
		side, err := d.reach(ctx, provider, o)
		if err != nil {
			failures = errors.Join(failures, fmt.Errorf("%s: %w", provider, err))
			continue
		}
		return d.choose(ctx, socket, side, settle)
	}
	return nil, fmt.Errorf("no transport in common (see --transport at both ends): %w", failures)
}

// choose tells the listener on which provider we have joined, and starts the connection.
func (d *Domain) choose(ctx context.Context, socket net.Conn, side sideChannel, settle func() error) (*Conn, error) {
	conn := newConn(side.provider(), d, socket.RemoteAddr().String())
	var err error
	if !budget.IsPrepaid(ctx) {
		conn.booking, err = book(budget.Outgoing, budget.Connection(0, conn.provider == RDMA))
	}
	if err == nil {
		err = writeMessage(socket, choice{conn.provider})
	}
	if err == nil {
		err = settle()
	}
	if err != nil {
		conn.booking.release()
		side.discard()
		return nil, err
	}
	started, err := side.start(conn, socket)
	if err != nil {
		conn.booking.release()
	}
	return started, err
}

var errNotOffered = errors.New("the other end does not offer it")

func (d *Domain) reach(ctx context.Context, provider Provider, o *offer) (side sideChannel, err error) {
	switch {
	case provider == SHM && o.SHM != "":
		side.unix, err = dialSHM(ctx, o)
	case provider == RDMA && o.RDMA != "":
		side.rdma, err = dialRDMA(ctx, d, o)
	case provider != TCP || !o.TCP:
		err = errNotOffered
	}
	return side, err
}

func dialSHM(ctx context.Context, o *offer) (*net.UnixConn, error) {
	if o.SHM[0] != '@' {
		return nil, fmt.Errorf("%w: %q is no abstract socket", ErrProtocol, o.SHM)
	}
	socket, err := new(net.Dialer).DialContext(ctx, "unixpacket", o.SHM)
	if err != nil {
		return nil, fmt.Errorf("the other end is not on this host: %w", err)
	}
	deadline, _ := ctx.Deadline()
	_ = socket.SetDeadline(deadline)
	receipt := make([]byte, ticketSize)
	_, err = socket.Write(o.Ticket)
	if err == nil {
		_, err = socket.Read(receipt)
	}
	if errors.Is(err, io.EOF) {
		err = fmt.Errorf("%w: another user's memory takes a token", ErrAccess)
	}
	if err == nil && !bytes.Equal(receipt, o.Receipt) {
		err = fmt.Errorf("%w: another program answered on the Unix socket", ErrProtocol)
	}
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	_ = socket.SetDeadline(time.Time{})
	return socket.(*net.UnixConn), nil
}

// sideChannel is what a provider has set up beside the TCP socket: nothing for tcp.
type sideChannel struct {
	unix *net.UnixConn
	rdma *ibvLink
}

func (s sideChannel) provider() Provider {
	switch {
	case s.unix != nil:
		return SHM
	case s.rdma != nil:
		return RDMA
	default:
		return TCP
	}
}

func (s sideChannel) discard() {
	if s.unix != nil {
		_ = s.unix.Close()
	}
	if s.rdma != nil {
		s.rdma.destroy()
	}
}

func (s sideChannel) start(c *Conn, socket net.Conn) (*Conn, error) {
	switch s.provider() {
	case SHM:
		_ = socket.Close()
		if err := startSHM(c, s.unix); err != nil {
			s.discard()
			return nil, err
		}
	case RDMA:
		s.rdma.begin(c, socket)
	default:
		startTCP(c, socket)
	}
	return c, nil
}
