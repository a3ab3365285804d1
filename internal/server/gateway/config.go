package gateway

import (
	"crypto/tls"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/server/access"
	"github.com/hydradb/hydradb/internal/server/gateway/resp"
)

// Config describes a server.
type Config struct {
	Limits
	// Guard knows what each token may do.
	Guard access.Guard
	// TLS is nil for plain connections.
	TLS *tls.Config
	// Node is the address of a node, from which the gateway learns of the others.
	Node string
	// Caller is how the gateway calls the nodes. It must be allowed to use every keyspace.
	Caller transport.Caller
	// Pollers is the number of threads that run sessions.
	Pollers int
	Log     *zap.Logger
	// Admit, unless it is nil, may refuse a new client. It is told how many are connected already.
	Admit func(clients int) error
}

// Limits are the settings that an operator can change.
type Limits struct {
	// Connections bounds the clients that are connected at a time.
	Connections int
	// ClientMemory bounds each of a client's command, its transaction, and its unread replies.
	ClientMemory uint64
	// Memory bounds all of those together, of all clients.
	Memory uint64
	// Patience is how long a client may take to authenticate, and how long it may go without reading its replies.
	Patience time.Duration
	// AtomicOnly refuses the commands that are atomic in Redis but not here.
	AtomicOnly bool
}

const (
	minClientMemory = 2 * resp.MaxLine
	maxClientMemory = 1 << 30 // the parser keeps offsets in 32 bits
	maxMemory       = 1 << 60 // sums of memory are signed
)

// DefaultLimits returns the limits of a node that is given none.
func DefaultLimits() Limits {
	return Limits{
		Connections:  16384,
		ClientMemory: 64 << 20,
		Memory:       1 << 30,
		Patience:     10 * time.Second,
	}
}

// Check returns an error unless the limits can work.
func (l Limits) Check() error {
	clientMemoryOK := l.ClientMemory >= minClientMemory && l.ClientMemory <= maxClientMemory
	memoryOK := l.Memory >= l.ClientMemory && l.Memory <= maxMemory
	if !clientMemoryOK || !memoryOK || l.Connections < 1 || l.Patience <= 0 {
		return errors.New("--resp-client-memory must be from 128KiB to 1GiB and --resp-memory no less, " +
			"and --resp-max-connections and --resp-patience above zero")
	}
	return nil
}
