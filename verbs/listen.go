package verbs

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/sys/budget"
	"github.com/hydradb/hydradb/internal/sys/sockets"
)

const maxHandshakes = budget.MaxHandshakes

// Listener takes connections on a TCP address, and on the other providers beside it.
type Listener struct {
	provider Provider
	tls      *tls.Config
	tcp      net.Listener
	unix     net.Listener
	rdma     *rdmaListener

	ctx    context.Context
	cancel context.CancelFunc
	tasks  sync.WaitGroup

	mu      sync.Mutex
	waiting map[[ticketSize]byte]*invitation
}

// invitation is an accepted handshake whose dialer may still join on shm or RDMA.
type invitation struct {
	domain  *Domain
	receipt []byte
	anyUser bool
	joined  chan sideChannel
}

// Listen binds addr. With [Auto] it offers every provider that works here; otherwise only the one given,
// and fails if that does not work.
func Listen(addr Address) (*Listener, error) {
	provider := addr.Provider
	ctx, cancel := context.WithCancel(context.Background())
	l := &Listener{provider: provider, tls: addr.TLS, ctx: ctx, cancel: cancel, waiting: map[[ticketSize]byte]*invitation{}}
	var config net.ListenConfig
	var err error
	l.tcp, err = config.Listen(ctx, "tcp", addr.HostPort)
	if err != nil {
		cancel()
		return nil, err
	}
	if provider.allows(SHM) {
		// An abstract name leaves nothing behind, and is reachable from this network namespace alone.
		l.unix, err = config.Listen(ctx, "unixpacket", "@hydra-"+rand.Text())
	}
	if provider.allows(RDMA) {
		l.rdma, err = listenRDMA(l)
	}
	if err != nil && provider != Auto {
		l.Close()
		return nil, err
	}
	return l, nil
}

// Addr returns the TCP address.
func (l *Listener) Addr() net.Addr { return l.tcp.Addr() }

// Providers lists what the listener offers, best first.
func (l *Listener) Providers() (providers []Provider) {
	if l.unix != nil {
		providers = append(providers, SHM)
	}
	if l.rdma != nil {
		providers = append(providers, RDMA)
	}
	if l.provider.allows(TCP) {
		providers = append(providers, TCP)
	}
	return providers
}

// Start calls handle, on a goroutine of its own, for each peer that says hello. It calls refused for each
// that sends something else.
func (l *Listener) Start(handle func(*Request), refused func(peer string, err error)) {
	if l.unix != nil {
		l.tasks.Go(func() { l.acceptAll(l.unix, l.joinSHM) })
	}
	l.tasks.Go(func() {
		l.acceptAll(l.tcp, func(socket net.Conn, keep func() bool) {
			if l.tls != nil {
				socket = tls.Server(socket, l.tls)
			}
			var g greeting
			version := 0
			err := readMessage(socket, maxGreeting, &g)
			if err == nil {
				version, err = g.agree()
			}
			if plain, ok := errors.AsType[tls.RecordHeaderError](err); ok && plain.Conn != nil {
				socket, err = plain.Conn, fmt.Errorf("%w: this listener takes TLS only: connect with it (--tls-ca)", ErrProtocol)
			}
			if errors.Is(err, ErrProtocol) {
				refused(socket.RemoteAddr().String(), err)
				_ = writeMessage(socket, offer{Refusal: strings.TrimPrefix(err.Error(), ErrProtocol.Error()+": ")})
			}
			if err != nil {
				return
			}
			handle(&Request{Hello: g.Hello, version: version, listener: l, socket: socket, keep: keep})
		})
	})
}

// acceptAll serves each socket and then closes it, unless serve has called keep and got true.
func (l *Listener) acceptAll(from net.Listener, serve func(socket net.Conn, keep func() bool)) {
	waiting := sockets.NewPending(maxHandshakes, handshakeTimeout)
	for {
		socket, err := from.Accept()
		if err != nil {
			select { // out of descriptors, most likely
			case <-l.ctx.Done():
				return
			case <-time.After(20 * time.Millisecond):
				continue
			}
		}
		size, _ := budget.Process.Lobbies()
		if from == l.unix {
			size /= 4
		}
		waiting.Resize(size)
		waiting.AwaitRoom(l.ctx)
		leave := waiting.Enter(l.ctx, socket)
		l.tasks.Go(func() {
			serve(socket, leave)
			if leave() {
				_ = socket.Close()
			}
		})
	}
}

func (l *Listener) joinSHM(socket net.Conn, keep func() bool) {
	ticket := make([]byte, ticketSize)
	if _, err := socket.Read(ticket); err != nil {
		return
	}
	l.admit(ticket, func(invited *invitation) (sideChannel, error) {
		if !invited.anyUser && !sameUser(socket.(*net.UnixConn)) {
			return sideChannel{}, ErrAccess
		}
		if _, err := socket.Write(invited.receipt); err != nil || !keep() {
			return sideChannel{}, ErrClosed
		}
		return sideChannel{unix: socket.(*net.UnixConn)}, nil
	})
}

// admit sets up a side channel for the holder of a ticket, and reports whether there was such a ticket.
func (l *Listener) admit(ticket []byte, setUp func(*invitation) (sideChannel, error)) bool {
	name := [ticketSize]byte(ticket)
	l.mu.Lock()
	invited := l.waiting[name]
	l.mu.Unlock()
	if invited == nil {
		return false
	}
	side, err := setUp(invited)
	if err != nil {
		return true
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.waiting[name] == invited && len(invited.joined) < cap(invited.joined) {
		invited.joined <- side
	} else {
		side.discard()
	}
	return true
}

// Close stops listening and waits for the handlers. Connections that were accepted go on.
func (l *Listener) Close() {
	l.cancel()
	_ = l.tcp.Close()
	if l.unix != nil {
		_ = l.unix.Close()
	}
	if l.rdma != nil {
		l.rdma.close()
	}
	l.tasks.Wait()
}
