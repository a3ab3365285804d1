package verbs

import (
	"sync"

	"github.com/hydradb/hydradb/internal/sys/budget"
)

// booking is a part of the process's descriptors and mappings. A nil booking stands for what somebody else has
// booked: whoever accepts a connection books it with its rings, so as to refuse it in the handshake.
type booking struct {
	account  budget.Account
	cost     budget.Amount
	released sync.Once
}

func book(account budget.Account, cost budget.Amount) (*booking, error) {
	err := budget.Process.Take(account, cost)
	if err != nil {
		return nil, err
	}
	return &booking{account: account, cost: cost}, nil
}

// release gives the booking back. Further calls do nothing.
func (b *booking) release() {
	if b != nil {
		b.released.Do(func() { budget.Process.Give(b.account, b.cost) })
	}
}

// bookRegion books a region for all connections as a shard's segment, and a region for only one as its ring.
func bookRegion(only *Conn) (*booking, error) {
	switch {
	case only == nil:
		return book(budget.Segments, budget.Region)
	case only.booking == nil:
		return nil, nil
	}
	return book(budget.Outgoing, budget.Region)
}

// bookAttachment books the mapping of a peer's region. A read-only region goes on an account that is refused sooner,
// because a reader can ask by message instead, whereas a connection cannot do without its rings.
func bookAttachment(c *Conn, access Access) (*booking, error) {
	switch {
	case c.booking == nil:
		return nil, nil
	case access == ReadOnly:
		return book(budget.Native, budget.Attachment)
	}
	return book(budget.Outgoing, budget.Attachment)
}
