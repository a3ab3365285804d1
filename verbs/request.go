package verbs

import (
	"crypto/rand"
	"fmt"
	"net"
	"time"

	"github.com/hydradb/hydradb/internal/sys/sockets"
)

// Request is a peer that has said hello. Its handler calls Answer or Accept before it returns.
type Request struct {
	Hello []byte
	// AnyUser lets the peer join on shm as any user. Unless the handler sets it, only as ours or as root.
	AnyUser bool

	version  int
	listener *Listener
	socket   net.Conn
	keep     func() bool
}

// Answer replies and takes no connection.
func (r *Request) Answer(reply []byte) {
	hint := sockets.HintFor(r.listener.Addr(), r.socket)
	_ = writeMessage(r.socket, offer{Version: r.version, Reply: reply, Alias: hint})
}

// Accept replies and takes the connection into a domain.
func (r *Request) Accept(d *Domain, reply []byte) (*Conn, error) {
	l := r.listener
	secrets := make([]byte, 2*ticketSize)
	_, _ = rand.Read(secrets) // documented never to fail
	o := offer{Version: r.version, Reply: reply, Accepted: true, Ticket: secrets[:ticketSize], Receipt: secrets[ticketSize:], TCP: l.provider.allows(TCP)}
	if l.unix != nil {
		o.SHM = l.unix.Addr().String()
	}
	if l.rdma != nil {
		o.RDMA = l.rdma.addr
	}
	invited := &invitation{domain: d, receipt: o.Receipt, anyUser: r.AnyUser, joined: make(chan sideChannel, 2)}
	l.mu.Lock()
	l.waiting[[ticketSize]byte(o.Ticket)] = invited
	l.mu.Unlock()
	defer func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.waiting, [ticketSize]byte(o.Ticket))
		for len(invited.joined) > 0 {
			(<-invited.joined).discard()
		}
	}()

	var chosen choice
	if err := writeMessage(r.socket, o); err != nil {
		return nil, lost(err)
	}
	if err := readMessage(r.socket, maxGreeting, &chosen); err != nil {
		return nil, err
	}
	side, err := l.awaitSide(invited, chosen.Provider)
	if err != nil {
		return nil, err
	}
	if !r.keep() {
		side.discard()
		return nil, ErrClosed
	}
	return side.start(newConn(chosen.Provider, d, r.socket.RemoteAddr().String()), r.socket)
}

func (l *Listener) awaitSide(invited *invitation, chosen Provider) (sideChannel, error) {
	if chosen == TCP && l.provider.allows(TCP) {
		return sideChannel{}, nil
	}
	timeout := time.After(handshakeTimeout)
	for {
		select {
		case side := <-invited.joined:
			if side.provider() == chosen {
				return side, nil
			}
			side.discard()
		case <-timeout:
			return sideChannel{}, fmt.Errorf("%w: the peer chose %q and did not join on it", ErrProtocol, chosen)
		case <-l.ctx.Done():
			return sideChannel{}, ErrClosed
		}
	}
}
