package verbs

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync"
	"time"
)

// ticket is a secret that names one handshake.
type ticket = [ticketSize]byte

// invitation is an accepted handshake whose dialer may still join on shm or RDMA.
type invitation struct {
	ticket  ticket
	receipt []byte
	domain  *Domain
	anyUser bool // see Request.AnyUser
	// joined gets the side channels that the dialer has set up. It has room for one on shm and one on RDMA.
	joined chan sideChannel
}

func newInvitation(d *Domain, anyUser bool) *invitation {
	invited := &invitation{
		receipt: make([]byte, ticketSize),
		domain:  d,
		anyUser: anyUser,
		joined:  make(chan sideChannel, 2),
	}
	// rand.Read is documented never to fail.
	_, _ = rand.Read(invited.ticket[:])
	_, _ = rand.Read(invited.receipt)
	return invited
}

// awaitJoin returns the side channel of the provider that the dialer has chosen, and discards any other.
func (i *invitation) awaitJoin(ctx context.Context, chosen Provider) (sideChannel, error) {
	timeout := time.After(handshakeTimeout)
	for {
		select {
		case side := <-i.joined:
			if side.provider() == chosen {
				return side, nil
			}
			side.discard()
		case <-timeout:
			return sideChannel{}, fmt.Errorf("%w: the peer chose %q and did not join on it", ErrProtocol, chosen)
		case <-ctx.Done():
			return sideChannel{}, ErrClosed
		}
	}
}

// invitations matches the side channels that arrive at a listener with their handshakes. It is safe for many
// goroutines.
type invitations struct {
	// mu guards open. It is also held for each send to an invitation's joined, so that remove misses no side channel.
	mu   sync.Mutex
	open map[ticket]*invitation
}

func newInvitations() *invitations { return &invitations{open: map[ticket]*invitation{}} }

func (s *invitations) add(invited *invitation) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open[invited.ticket] = invited
}

// remove ends an invitation, and discards the side channels that its handshake has not taken.
func (s *invitations) remove(invited *invitation) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.open, invited.ticket)
	for len(invited.joined) > 0 {
		side := <-invited.joined
		side.discard()
	}
}

// find returns the invitation with that ticket, or nil.
func (s *invitations) find(presented ticket) *invitation {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.open[presented]
}

// deliver hands a side channel to its handshake, or discards it if that has ended or has enough of them.
func (s *invitations) deliver(invited *invitation, side sideChannel) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open[invited.ticket] == invited && len(invited.joined) < cap(invited.joined) {
		invited.joined <- side
	} else {
		side.discard()
	}
}
