package verbs

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// link is a provider's side of a connection. It is safe for many goroutines.
type link interface {
	// post starts operations that have been checked. It never waits for the peer.
	post(q *Queue, ops []Op) error
	// poll gathers completions, on a provider where that is the caller's job.
	poll()
	// stopPolling tells that a caller who has been polling is going to sleep, and must be notified of completions.
	stopPolling()
	// send passes a control frame to the peer, with a descriptor unless fd is noFD.
	send(h header, payload []byte, fd int) error
	// describe fills in how the peer reaches r, and returns the descriptor to send along, or noFD. The caller keeps r
	// from being revoked meanwhile.
	describe(r *Region, a *attachment) (fd int, err error)
	// close is called once, and does not wait.
	close()
}

const noFD = -1

// Conn is a reliable connection to one peer, safe for many goroutines.
type Conn struct {
	// These are set before the connection starts, and never change.
	provider Provider
	domain   *Domain // has the regions that the peer may attach
	link     link
	peer     string
	fallback error    // see Fallback
	booking  *booking // nil if the caller has booked the connection and its rings

	// A connection ends in two steps. It fails at once, and it is settled when its link has stopped too.
	err      atomic.Pointer[error] // the first cause of failure
	done     chan struct{}         // closed when err is set
	settled  chan struct{}         // closed after done, by the link's goroutine
	peerGone bool                  // set before settled is closed

	note        chan []byte // has the peer's half of Exchange until that is taken
	attachments attachments
}

func newConn(provider Provider, domain *Domain, peer string) *Conn {
	return &Conn{
		provider:    provider,
		domain:      domain,
		peer:        peer,
		done:        make(chan struct{}),
		settled:     make(chan struct{}),
		note:        make(chan []byte, 1),
		attachments: newAttachments(),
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
//
// It gives up the mappings of the peer's regions before it closes the link. On shm the peer takes our hanging up as
// proof that we can write no more; see [Conn.PeerGone].
func (c *Conn) fail(cause error) error {
	first := c.err.CompareAndSwap(nil, &cause)
	if !first {
		return c.Err()
	}
	close(c.done)
	c.attachments.close()
	c.link.close()
	c.booking.release()
	return cause
}

// settle is the last thing that a link does.
func (c *Conn) settle(peerGone bool) {
	invariant.Check(c.Err() != nil, "a connection is settled only after it has failed")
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

// findRegion returns our region with that key if the peer may use it, and else nil.
func (c *Conn) findRegion(key Key) *Region { return c.domain.find(key, c) }

// Exchange swaps one short message with the peer, which calls it too. It is how the ends learn each other's first keys.
func (c *Conn) Exchange(ctx context.Context, mine []byte) ([]byte, error) {
	if len(mine) > maxPayload {
		return nil, fmt.Errorf("an exchange holds at most %d bytes", maxPayload)
	}
	err := c.link.send(header{kind: frameNote}, mine, noFD)
	if err != nil {
		return nil, c.fail(err)
	}
	return await(ctx, c, c.note)
}

// await waits for a result. It prefers a result that has arrived to the end of the context or the connection.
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

// handleControl handles the frames that all providers share, on the link's goroutine. The caller keeps payload and fd.
func (c *Conn) handleControl(h header, payload []byte, fd int) error {
	switch h.kind {
	case frameNote:
		return c.handleNote(payload)
	case frameAttach:
		return c.handleAttach(h)
	case frameAttached, frameDenied:
		c.handleAttachAnswer(h, payload, fd)
		return nil
	default:
		return fmt.Errorf("%w: frame of kind %d", ErrProtocol, h.kind)
	}
}

func (c *Conn) handleNote(payload []byte) error {
	note := append([]byte(nil), payload...)
	select {
	case c.note <- note:
		return nil
	default:
		return fmt.Errorf("%w: a second exchange before the first was taken", ErrProtocol)
	}
}
