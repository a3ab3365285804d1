package verbs

import (
	"context"
	"encoding/binary"
	"fmt"
	"sync"
	"sync/atomic"
)

// link is a provider's side of a connection.
type link interface {
	// post starts operations that have been checked. It never waits for the peer.
	post(q *Queue, ops []Op) error
	// poll gathers completions, where that is the caller's job.
	poll()
	// stopPolling follows when a polled queue has ceased to be one, with operations under way.
	stopPolling()
	// send passes a control frame, with a descriptor unless fd is noFD.
	send(h header, payload []byte, fd int) error
	// describe tells how the peer reaches r, which is not revoked meanwhile.
	describe(r *Region, a *attachment) (fd int, err error)
	// close is called once, and does not wait.
	close()
}

const noFD = -1

// Conn is a reliable connection to one peer, safe for many goroutines.
type Conn struct {
	provider Provider
	domain   *Domain
	link     link
	peer     string
	booking  *booking

	err      atomic.Pointer[error]
	done     chan struct{}
	settled  chan struct{} // closed after done, once peerGone is set
	peerGone bool
	note     chan []byte // the peer's half of Exchange

	mu        sync.Mutex
	attaching map[uint64]chan attachResult
	lastCall  uint64
	mapped    map[*Remote]struct{}
}

func newConn(provider Provider, domain *Domain, peer string) *Conn {
	return &Conn{
		provider: provider, domain: domain, peer: peer,
		done: make(chan struct{}), settled: make(chan struct{}), note: make(chan []byte, 1),
		attaching: map[uint64]chan attachResult{}, mapped: map[*Remote]struct{}{},
	}
}

// Provider tells which provider the two ends agreed on.
func (c *Conn) Provider() Provider { return c.provider }

// Peer returns the other end's TCP address.
func (c *Conn) Peer() string { return c.peer }

// Done is closed when the connection breaks or is closed.
func (c *Conn) Done() <-chan struct{} { return c.done }

// Err returns why the connection ended, or nil while it works.
func (c *Conn) Err() error {
	if err := c.err.Load(); err != nil {
		return *err
	}
	return nil
}

// Close ends the connection and detaches its remotes. Regions stay, so that their owner can drain them.
func (c *Conn) Close() { _ = c.fail(ErrClosed) }

// fail ends the connection, and returns the first cause.
func (c *Conn) fail(cause error) error {
	if !c.err.CompareAndSwap(nil, &cause) {
		return c.Err()
	}
	close(c.done)
	c.mu.Lock()
	mapped := c.mapped
	c.mapped = nil
	c.mu.Unlock()
	for remote := range mapped {
		remote.blank()
	}
	c.link.close()
	c.booking.release()
	return cause
}

func (c *Conn) settle(peerGone bool) {
	c.peerGone = peerGone
	close(c.settled)
}

// PeerGone waits for the connection's end, and reports whether it is certain that the peer can change no more memory
// here.
func (c *Conn) PeerGone() bool {
	<-c.settled
	return c.peerGone
}

// Register creates a region that the peer of c may read and write, and no other.
func (c *Conn) Register(size int) (*Region, error) { return c.domain.register(size, ReadWrite, c) }

// Exchange swaps one short message with the peer, which calls it too: the way to tell the first keys.
func (c *Conn) Exchange(ctx context.Context, mine []byte) ([]byte, error) {
	if len(mine) > maxPayload {
		return nil, fmt.Errorf("an exchange holds at most %d bytes", maxPayload)
	}
	if err := c.link.send(header{kind: frameNote}, mine, noFD); err != nil {
		return nil, c.fail(err)
	}
	return await(ctx, c, c.note)
}

// await prefers a result that has arrived to the end of the connection.
func await[T any](ctx context.Context, c *Conn, results <-chan T) (result T, err error) {
	select {
	case result = <-results:
		return result, nil
	case <-ctx.Done():
		err = ctx.Err()
	case <-c.done:
		err = c.Err()
	}
	select {
	case result = <-results:
		return result, nil
	default:
		return result, err
	}
}

// Attach makes a region of the peer available for operations. A refusal leaves the connection working.
func (c *Conn) Attach(ctx context.Context, key Key) (*Remote, error) {
	results := make(chan attachResult, 1)
	c.mu.Lock()
	c.lastCall++
	call := c.lastCall
	c.attaching[call] = results
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.attaching, call)
	}()

	if err := c.link.send(header{kind: frameAttach, key: key, offset: call}, nil, noFD); err != nil {
		return nil, c.fail(err)
	}
	result, err := await(ctx, c, results)
	if err != nil {
		return nil, err
	}
	return result.remote, result.err
}

type attachResult struct {
	remote *Remote
	err    error
}

// attachment is the payload of frameAttached. The last two fields are for RDMA.
type attachment struct {
	Size    uint64
	Access  Access
	Address uint64
	RKey    uint32
}

// control handles the frames that all providers share. The caller keeps fd.
func (c *Conn) control(h header, payload []byte, fd int) error {
	switch h.kind {
	case frameNote:
		select {
		case c.note <- append([]byte(nil), payload...):
			return nil
		default:
			return fmt.Errorf("%w: a second exchange before the first was taken", ErrProtocol)
		}
	case frameAttach:
		return c.grant(h)
	case frameAttached, frameDenied:
		c.attached(h, payload, fd)
		return nil
	default:
		return fmt.Errorf("%w: frame of kind %d", ErrProtocol, h.kind)
	}
}

func (c *Conn) grant(request header) error {
	r := c.domain.find(request.key, c)
	err := r.use(func() error {
		a := attachment{Size: uint64(len(r.Bytes())), Access: r.access}
		fd, err := c.link.describe(r, &a)
		if err != nil {
			return err
		}
		payload, _ := binary.Append(nil, binary.LittleEndian, a)
		return c.link.send(header{kind: frameAttached, key: request.key, offset: request.offset}, payload, fd)
	})
	if err != nil {
		return c.link.send(header{kind: frameDenied, key: request.key, offset: request.offset}, []byte(err.Error()), noFD)
	}
	return nil
}

func (c *Conn) attached(h header, payload []byte, fd int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	results := c.attaching[h.offset]
	if results == nil || c.mapped == nil {
		return
	}
	delete(c.attaching, h.offset)
	if h.kind == frameDenied {
		results <- attachResult{err: fmt.Errorf("%w: region %d of %s: %q", ErrAccess, h.key, c.peer, payload)}
		return
	}
	remote, err := newRemote(c, h.key, payload, fd)
	if err == nil && remote.mapping != nil {
		c.mapped[remote] = struct{}{}
	}
	results <- attachResult{remote, err}
}
