package budget

import (
	"sync"

	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// Account is a use of the pool. The later ones are refused first.
type Account int

// The accounts.
const (
	Segments Account = iota
	Links            // of replication
	Outgoing         // the gateway's connections to nodes
	Native           // clients, and the segments that the gateway maps
	Redis            // clients
	accounts
)

func (a Account) String() string {
	return [accounts]string{"segments", "links", "outgoing", "clients", "redis"}[a]
}

// Process is the ledger of this process. It refuses nothing until it has a plan, which only a node gives it.
var Process = NewLedger()

// Ledger books what is taken from a pool. It is safe for many goroutines.
type Ledger struct {
	short chan struct{}

	mu       sync.Mutex
	plan     Plan
	planned  bool
	load     Load
	held     [accounts]Amount
	unbooked Amount // open without a booking, beyond the reserves
	refusals [accounts]uint64
}

// NewLedger returns one without a plan.
func NewLedger() *Ledger { return &Ledger{short: make(chan struct{}, 1)} }

// SetPlan sets or changes the limits. It takes the number of descriptors that are really open, which may include
// some that the process has inherited.
func (l *Ledger) SetPlan(plan Plan, open int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.plan = plan
	l.planned = true
	explained := plan.Limits.Descriptors - plan.Pool.Descriptors - diskReserve/2
	for _, held := range l.held {
		explained += held.Descriptors
	}
	l.unbooked.Descriptors = max(open-explained, 0)
}

// SetLoad tells what the node has to hold. Clients get only what that leaves.
func (l *Ledger) SetLoad(load Load) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.load = load
}

// Lobbies returns how many handshakes may be under way, and how many HTTP connections open.
func (l *Ledger) Lobbies() (handshakes, http int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.planned {
		return MaxHandshakes, MaxHTTP
	}
	return l.plan.Handshakes, l.plan.HTTP
}

// Take books a cost, or returns an [Error].
func (l *Ledger) Take(account Account, cost Amount) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.planned {
		err := l.plan.check(l.room(account).Minus(cost), cost)
		if err != nil {
			l.refusals[account]++
			return err
		}
	}
	l.held[account] = l.held[account].Plus(cost)
	if l.shortage() != nil {
		cpu.Wake(l.short)
	}
	return nil
}

// Give undoes a Take.
func (l *Ledger) Give(account Account, cost Amount) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.held[account] = l.held[account].Minus(cost)
}

// free returns what is neither held nor guaranteed.
func (l *Ledger) free() Amount {
	free := l.plan.Pool.Minus(l.unbooked)
	for account, held := range l.held {
		free = free.Minus(held.atLeast(l.plan.guarantee(Account(account))))
	}
	return free
}

// spare returns what is free beyond the margin for writes, and the links that are yet to be made.
func (l *Ledger) spare() Amount {
	missingLinks := l.load.Links.Minus(l.held[Links]).atLeast(Amount{})
	return l.free().Minus(l.load.margin()).Minus(missingLinks)
}

// room returns what an account may still take.
func (l *Ledger) room(account Account) Amount {
	if account == Segments || account == Links {
		return l.free().atLeast(Amount{})
	}
	shared := l.spare()
	// Clients leave room for the data to grow, and Redis clients for the connections that serve them.
	if account >= Native {
		growth := Region.Times(firstSegments * l.load.Copies).Minus(l.held[Segments]).atLeast(Amount{})
		shared = shared.Minus(growth).Minus(l.plan.Pool.part(10))
	}
	if account == Redis {
		shared = shared.Minus(l.plan.Pool.part(32))
	}
	own := l.plan.guarantee(account).Minus(l.held[account])
	return shared.atLeast(Amount{}).Plus(own.atLeast(Amount{}))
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
	return l.plan.check(l.spare(), Region)
}

// Short is signalled when something is taken during a shortage, or begins one.
func (l *Ledger) Short() <-chan struct{} { return l.short }

// Capacity returns how many clients of a cost an account could hold if there were no others. If that is fewer than
// wanted, it returns the limit that is in the way too.
func (l *Ledger) Capacity(account Account, cost Amount, wanted int) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.planned {
		return wanted, nil
	}
	alone := Ledger{plan: l.plan, load: l.load, held: l.held, unbooked: l.unbooked}
	alone.held[Native] = Amount{}
	alone.held[Redis] = Amount{}
	room := alone.room(account)
	count := min(room.holds(cost), wanted)
	if count == wanted {
		return count, nil
	}
	return count, l.plan.check(room.Minus(cost.Times(count+1)), cost)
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
		uses[account.String()] = Use{Amount: l.held[account], Refusals: l.refusals[account]}
	}
	return uses
}
