package drill

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/hydradb/hydradb/internal/sys/invariant"
)

const (
	pipelineDepth = 4
	reconnectPace = 50 * time.Millisecond

	resp2 = 2
	resp3 = 3
)

// silenceRedis keeps the library from printing each connection that a dead node refuses.
var silenceRedis = sync.OnceFunc(logging.Disable)

// gatewayClient is a Redis client of one node. It never retries, so each command is one operation of the history.
type gatewayClient struct {
	// firstClient is its number in the history. The later commands of a pipeline take the numbers after it.
	firstClient int
	keyspace    string
	timeout     time.Duration
	// addr changes when a container returns with another address.
	addr atomic.Pointer[string]

	answered  atomic.Int64 // commands
	pipelined atomic.Int64 // those of the answered commands that were in pipelines

	// mu guards the fields below. It is held for a whole exchange, so withdraw waits for the commands under way.
	mu        sync.Mutex
	withdrawn bool
	pool      *redis.Client
	conn      *redis.Conn // nil while there is no connection
	// stopWatching ends the watch on the context, which would close the pool.
	stopWatching func() bool
}

func newGatewayClient(addr, keyspace string, firstClient int, timeout time.Duration) *gatewayClient {
	g := &gatewayClient{firstClient: firstClient, keyspace: keyspace, timeout: timeout}
	g.addr.Store(&addr)
	return g
}

// withdraw waits for the commands under way and sends no more, as a load balancer does before a node is stopped.
func (g *gatewayClient) withdraw() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.withdrawn = true
	g.disconnect()
}

// readmit undoes withdraw.
func (g *gatewayClient) readmit() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.withdrawn = false
}

// exchange sends one command, or several as a pipeline, and fills in their results. It returns an error or nil for
// each. It sends nothing while the client is withdrawn or cannot connect.
func (g *gatewayClient) exchange(ctx context.Context, requests []*request) (errs []error, sent bool) {
	// A longer pipeline would take the next gateway's numbers, and lose more commands at once than are excused.
	invariant.Check(len(requests) <= pipelineDepth, "a pipeline has at most pipelineDepth commands")

	g.mu.Lock()
	defer g.mu.Unlock()
	if g.withdrawn {
		return nil, false
	}
	if g.conn == nil {
		if err := g.connect(ctx); err != nil {
			return nil, false
		}
	}

	commands := make([]*redis.Cmd, len(requests))
	for i, r := range requests {
		r.Client = g.firstClient + i
		r.Call = now()
		expiry := takeExpiry(r)
		commands[i] = redis.NewCmd(ctx, commandFor(r, expiry)...)
	}
	g.process(ctx, commands)
	return g.takeReplies(requests, commands), true
}

// process leaves the reply or the error of each command in that command.
func (g *gatewayClient) process(ctx context.Context, commands []*redis.Cmd) {
	if len(commands) == 1 {
		_ = g.conn.Process(ctx, commands[0])
		return
	}
	pipeline := g.conn.Pipeline()
	for _, command := range commands {
		_ = pipeline.Process(ctx, command)
	}
	_, _ = pipeline.Exec(ctx)
}

func (g *gatewayClient) takeReplies(requests []*request, commands []*redis.Cmd) []error {
	errs := make([]error, len(requests))
	for i, r := range requests {
		errs[i] = takeReply(r, commands[i])
		switch {
		case errs[i] == nil:
			g.answered.Add(1)
			if len(requests) > 1 {
				g.pipelined.Add(1)
			}
		case errors.Is(errs[i], errConnectionLost):
			g.disconnect()
		}
	}
	return errs
}

// connect opens a connection, and selects the keyspace on it.
func (g *gatewayClient) connect(ctx context.Context) error {
	silenceRedis()
	pool := redis.NewClient(&redis.Options{
		Addr:          *g.addr.Load(),
		Protocol:      oneOf(resp2, resp3),
		MaxRetries:    -1, // which means none
		DialerRetries: 1,
		PoolSize:      1,
		DialTimeout:   time.Second,
		ReadTimeout:   g.timeout,
		WriteTimeout:  g.timeout,
	})
	g.pool = pool
	g.conn = pool.Conn()
	// Closing the pool ends a read that is under way.
	g.stopWatching = context.AfterFunc(ctx, func() { _ = pool.Close() })

	err := g.conn.Do(ctx, "select", g.keyspace).Err()
	if err != nil {
		g.disconnect()
	}
	return err
}

func (g *gatewayClient) disconnect() {
	if g.conn == nil {
		return
	}
	g.stopWatching()
	_ = g.conn.Close()
	_ = g.pool.Close()
	g.conn = nil
}
