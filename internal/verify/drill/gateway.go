package drill

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/verify/history"
)

const (
	pipelineDepth = 4
	gatewayPace   = 5 * pace
	reconnectPace = 50 * time.Millisecond
)

// silenceRedis keeps the library from printing each connection that a dead node refuses.
var silenceRedis = sync.OnceFunc(logging.Disable)

// gateway is a Redis client of one node. It repeats nothing, so each command is one operation of the history.
type gateway struct {
	id       int // in the history
	keyspace string
	timeout  time.Duration
	addr     atomic.Pointer[string] // a container may return with another

	answered, pipelined atomic.Int64

	// turn is held for each exchange, and by whoever keeps the client away from a node that is about to stop.
	turn      sync.Mutex
	withdrawn bool
	pool      *redis.Client
	conn      *redis.Conn
	unhook    func() bool
}

// connect reports whether there is a connection on which the keyspace is selected.
func (g *gateway) connect(ctx context.Context) bool {
	if g.conn != nil {
		return true
	}
	silenceRedis()
	pool := redis.NewClient(&redis.Options{
		Addr:          *g.addr.Load(),
		Protocol:      2 + rand.IntN(2),
		MaxRetries:    -1,
		DialerRetries: 1,
		PoolSize:      1,
		DialTimeout:   time.Second,
		ReadTimeout:   g.timeout,
		WriteTimeout:  g.timeout,
	})
	g.pool = pool
	g.conn = pool.Conn()
	g.unhook = context.AfterFunc(ctx, func() { _ = pool.Close() }) // which ends a read that is under way
	if g.conn.Do(ctx, "select", g.keyspace).Err() != nil {
		g.disconnect()
	}
	return g.conn != nil
}

func (g *gateway) disconnect() {
	if g.conn != nil {
		g.unhook()
		_ = g.conn.Close()
		_ = g.pool.Close()
		g.conn = nil
	}
}

// withdraw waits for the commands under way and sends no more, as a load balancer does before a node is stopped.
func (g *gateway) withdraw() {
	g.turn.Lock()
	defer g.turn.Unlock()
	g.withdrawn = true
	g.disconnect()
}

func (g *gateway) readmit() {
	g.turn.Lock()
	defer g.turn.Unlock()
	g.withdrawn = false
}

// exchange sends one command, or several as a pipeline. It returns an error for each, or nil if none was sent.
func (g *gateway) exchange(ctx context.Context, requests []*request) []error {
	g.turn.Lock()
	defer g.turn.Unlock()
	if g.withdrawn || !g.connect(ctx) {
		return nil
	}
	commands := make([]*redis.Cmd, len(requests))
	for i, r := range requests {
		r.Client = g.id + i
		r.Call = now()
		commands[i] = redis.NewCmd(ctx, commandFor(r)...)
	}
	if len(commands) == 1 {
		_ = g.conn.Process(ctx, commands[0]) // each command keeps its error
	} else {
		pipeline := g.conn.Pipeline()
		_ = pipeline.BatchProcess(ctx, toCmders(commands)...)
		_, _ = pipeline.Exec(ctx)
	}

	errs := make([]error, len(requests))
	for i, r := range requests {
		errs[i] = takeReply(r, commands[i])
		if errs[i] == nil {
			g.answered.Add(1)
		}
		if errs[i] == nil && len(requests) > 1 {
			g.pipelined.Add(1)
		}
		if errors.Is(errs[i], errConnectionLost) {
			g.disconnect()
		}
	}
	return errs
}

func toCmders(commands []*redis.Cmd) (cmders []redis.Cmder) {
	for _, command := range commands {
		cmders = append(cmders, command)
	}
	return cmders
}

// commandFor turns a TTL into a deadline where the request asks for that, so its Call must be set.
func commandFor(r *request) []any {
	var expiry []any
	expire := "pexpire"
	switch {
	case r.TTL != 0 && r.absolute:
		expiry = []any{"pxat", time.Now().Add(r.TTL).UnixMilli()}
		expire = "pexpireat"
		r.Deadline = now() + r.TTL
		r.Early += now() - r.Call // the two clocks were read at some time between
		r.TTL = 0
	case r.TTL != 0:
		expiry = []any{"px", r.TTL.Milliseconds()}
	}
	switch r.Kind {
	case history.Set:
		return append([]any{"set", r.Key, r.value()}, expiry...)
	case history.SetIfAbsent:
		return append([]any{"set", r.Key, r.value(), "nx"}, expiry...)
	case history.Incr:
		return []any{"incr", r.Key}
	case history.Delete:
		return []any{"del", r.Key}
	case history.Expire:
		return []any{expire, r.Key, expiry[1]}
	case history.HSet:
		return []any{"hset", r.Key, r.field(), r.value()}
	case history.HIncr:
		return []any{"hincrby", r.Key, r.field(), 1}
	case history.HDel:
		return []any{"hdel", r.Key, r.field()}
	case history.HGet:
		return []any{"hget", r.Key, r.field()}
	case history.HGetAll:
		return []any{"hgetall", r.Key}
	default:
		return []any{"get", r.Key}
	}
}

// takeReply fills in what a command has found, or returns its error as the Go client would have it.
func takeReply(r *request, command *redis.Cmd) error {
	reply, err := command.Result()
	if err != nil && !errors.Is(err, redis.Nil) {
		return translate(err, r.Kind)
	}
	text, isText := reply.(string)
	integer, _ := reply.(int64)
	switch r.Kind {
	case history.Get, history.HGet:
		r.Value = numberOf([]byte(text), isText)
	case history.SetIfAbsent:
		r.Done = isText
	case history.Incr, history.HIncr:
		r.Value = integer
	case history.Delete, history.Expire, history.HDel:
		r.Done = integer > 0
	case history.HGetAll:
		r.Fields = fieldsOf(hashOf(reply))
	default:
	}
	return nil
}

// hashOf takes a map of RESP3, or the list that stands for it in RESP2.
func hashOf(reply any) map[string]string {
	hash := map[string]string{}
	pairs, _ := reply.(map[any]any)
	for field, value := range pairs {
		hash[fmt.Sprint(field)] = fmt.Sprint(value)
	}
	list, _ := reply.([]any)
	for i := 0; i+1 < len(list); i += 2 {
		hash[fmt.Sprint(list[i])] = fmt.Sprint(list[i+1])
	}
	return hash
}

var (
	errConnectionLost = errors.New("the connection to the gateway is lost")
	errGatewayGaveUp  = errors.New("the gateway has found no primary in time")
)

// translate goes by the table of errors in docs/redis.md.
func translate(err error, kind history.Kind) error {
	_, replied := errors.AsType[redis.Error](err)
	var meaning error
	switch text := err.Error(); {
	case !replied && kind.Reads():
		meaning = errConnectionLost
	case !replied:
		meaning = errors.Join(errConnectionLost, client.ErrOutcomeUnknown)
	case strings.HasPrefix(text, "ERR the write may or may not have been applied"):
		meaning = client.ErrOutcomeUnknown
	case strings.HasPrefix(text, "NOREPLICAS"):
		meaning = client.ErrTooFewCopies
	case strings.HasPrefix(text, "MISCONF"):
		meaning = client.ErrDisk
	case strings.HasPrefix(text, "TRYAGAIN"):
		meaning = errGatewayGaveUp
	default:
		return fmt.Errorf("the gateway replied to %v: %w", kind, err)
	}
	return fmt.Errorf("%w: %w", meaning, err)
}

// useGateway sends a command or a pipeline.
func (l *load) useGateway(g *gateway) {
	var requests []*request
	switch rand.IntN(4) {
	case 0:
		requests = []*request{l.plainRequest()}
	case 1:
		requests = []*request{l.variedRequest()}
	case 2:
		requests = []*request{l.plainRequest(), l.variedRequest(), l.variedRequest(), l.plainRequest()}
	default:
		l.countInPipeline(g)
		return
	}
	l.send(g, requests...)
}

// send records an exchange, and returns the operations that were answered.
func (l *load) send(g *gateway, requests ...*request) (answered []history.Op) {
	errs := g.exchange(l.ctx, requests)
	if errs == nil {
		time.Sleep(reconnectPace)
	}
	for i, err := range errs {
		l.record(l.settle(&requests[i].Op, err))
		if err == nil {
			answered = append(answered, requests[i].Op)
		}
	}
	return answered
}

// countInPipeline checks what the history cannot, to which a pipeline's commands are concurrent: that those on one key
// take effect in order. The key only ever grows.
func (l *load) countInPipeline(g *gateway) {
	key := l.key("count", 0)
	var requests []*request
	for _, kind := range [pipelineDepth]history.Kind{history.Get, history.Get, history.Incr, history.Get} {
		requests = append(requests, l.newRequest(kind, key))
	}
	answered := l.send(g, requests...)
	for i := 1; i < len(answered); i++ {
		earlier := answered[i-1]
		later := answered[i]
		if later.Value < earlier.Value || (later.Kind == history.Incr && later.Value == earlier.Value) {
			l.mu.Lock()
			l.disorders = append(l.disorders, [2]history.Op{earlier, later})
			l.mu.Unlock()
		}
	}
}
