package handshake

import (
	"fmt"
	"sync"

	"github.com/hydradb/hydradb/internal/server/hostwatch"
	"github.com/hydradb/hydradb/internal/sys/budget"
	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// admission keeps the connections of clients within --max-connections, and within what the host allows.
type admission struct {
	node  string // the name of this node
	limit int
	// cost is booked for each client.
	cost budget.Amount
	host *hostwatch.Watch

	// mu guards admitted.
	mu sync.Mutex
	// admitted counts the clients that are connected, and those that are being accepted.
	admitted int
}

// admit books a client's connection, and returns the account that it must be released to.
//
// When clients have used up their room, a gateway can still have the room that is kept for gateways. Otherwise all its
// Redis clients would lose the shards that are led here.
func (a *admission) admit(gateway bool) (budget.Account, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	account := budget.Native
	if a.admitted >= a.limit {
		return account, fmt.Errorf(
			"%s has its limit of %d client connections: close some, or raise its --max-connections", a.node, a.limit)
	}
	err := a.host.Admit(a.admitted)
	if err == nil {
		err = budget.Process.Take(account, a.cost)
	}
	if err != nil && gateway {
		account = budget.Outgoing
		err = budget.Process.Take(account, a.cost)
	}
	if err != nil {
		return account, fmt.Errorf("%s has %d client connections, and takes no more: %w", a.node, a.admitted, err)
	}
	a.admitted++
	return account, nil
}

func (a *admission) release(account budget.Account) {
	a.mu.Lock()
	defer a.mu.Unlock()
	invariant.Check(a.admitted > 0, "only a client that was admitted is released, and only once")
	a.admitted--
	budget.Process.Give(account, a.cost)
}
