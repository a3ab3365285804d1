package budget

import (
	"sync"

	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// Account is a use of the pool. When the pool runs out, the later accounts are refused first.
type Account int

// The accounts.
const (
	Segments Account = iota // the memory of shards
	Links                   // the connections of replication
	Outgoing                // the gateway's connections to nodes
	Native                  // native clients, and the segments that the gateway maps
	Redis                   // Redis clients
	accounts                // how many there are
)

var accountNames = [accounts]string{
	Segments: "segments",
	Links:    "links",
	Outgoing: "outgoing",
	Native:   "clients",
	Redis:    "redis",
}

func (a Account) String() string { return accountNames[a] }

// Process is the ledger of this process. It refuses nothing until it has a plan, which only a node gives it.
var Process = NewLedger()

// Ledger books what is taken from a pool. It is safe for many goroutines.
type Ledger struct {
	short chan struct{} // see Short

	mu       sync.Mutex // guards the rest
	planned  bool       // SetPlan has been called
	pool     pool
	refusals [accounts]uint64
}

// NewLedger returns a ledger without a plan.
func NewLedger() *Ledger { return &Ledger{short: make(chan struct{}, 1)} }

// SetPlan sets or changes the limits. It takes the number of descriptors that are really open, which may include
// some that the process has inherited.
func (l *Ledger) SetPlan(plan Plan, open int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.planned = true
	l.pool.setPlan(plan, open)
}

// SetLoad tells what the node has to hold. Clients get only what that leaves.
func (l *Ledger) SetLoad(load Load) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.pool.load = load
}

// PendingLimits returns how many handshakes may be under way, and how many HTTP connections may be open. Those
// connections have not authenticated, so they come out of fixed reserves and are not booked.
func (l *Ledger) PendingLimits() (handshakes, http int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.planned {
		return MaxHandshakes, MaxHTTP
	}
	return l.pool.plan.Handshakes, l.pool.plan.HTTP
}

// Take books a cost, or returns an [Error].
func (l *Ledger) Take(account Account, cost Amount) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.planned {
		left := l.pool.room(account).Minus(cost)
		err := l.pool.plan.check(left, cost)
		if err != nil {
			l.refusals[account]++
			return err
		}
	}
	l.pool.held[account] = l.pool.held[account].Plus(cost)
	if l.shortage() != nil {
		cpu.Wake(l.short)
	}
	return nil
}

// Give undoes a Take.
func (l *Ledger) Give(account Account, cost Amount) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.pool.held[account] = l.pool.held[account].Minus(cost)
}

// Shortage returns an [Error] while the node's data must not grow.
func (l *Ledger) Shortage() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.shortage()
}

func (l *Ledger) shortage() error {
	if !l.planned {
		return nil
	}
	return l.pool.plan.check(l.pool.spare(), Region)
}

// Short is signalled by each Take that leaves a shortage.
func (l *Ledger) Short() <-chan struct{} { return l.short }

// Capacity returns how many clients of a cost an account could hold if there were no others. If that is fewer than
// wanted, it returns the limit that is in the way too.
func (l *Ledger) Capacity(account Account, cost Amount, wanted int) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.planned {
		return wanted, nil
	}
	alone := l.pool
	room := alone.room(account)
	count := min(room.holds(cost), wanted)
	if count == wanted {
		return count, nil
	}
	leftAfterOneMore := room.Minus(cost.Times(count + 1))
	return count, l.pool.plan.check(leftAfterOneMore, cost)
}

// Use is the state of an account.
type Use struct {
	Amount
	Refusals uint64 `json:"refusals"`
}

// Uses returns the state of each account, by its name.
func (l *Ledger) Uses() map[string]Use {
	l.mu.Lock()
	defer l.mu.Unlock()
	uses := map[string]Use{}
	for account := range accounts {
		uses[account.String()] = Use{Amount: l.pool.held[account], Refusals: l.refusals[account]}
	}
	return uses
}
