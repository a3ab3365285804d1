package verbs

import (
	"sync"

	"github.com/hydradb/hydradb/internal/sys/budget"
)

// booking is a part of the process's descriptors and mappings. A nil one stands for what somebody else has booked:
// whoever accepts a connection books it with its rings, so as to refuse it in the handshake.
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

func (b *booking) release() {
	if b != nil {
		b.released.Do(func() { budget.Process.Give(b.account, b.cost) })
	}
}

// bookRegion books a segment, or a ring for the given connection.
func bookRegion(only *Conn) (*booking, error) {
	switch {
	case only == nil:
		return book(budget.Segments, budget.Region)
	case only.booking == nil:
		return nil, nil
	}
	return book(budget.Outgoing, budget.Region)
}

// bookAttachment books the mapping of a peer's region. A reader can do without it, and a ring cannot.
func (c *Conn) bookAttachment(access Access) (*booking, error) {
	switch {
	case c.booking == nil:
		return nil, nil
	case access == ReadOnly:
		return book(budget.Native, budget.Attachment)
	}
	return book(budget.Outgoing, budget.Attachment)
}
