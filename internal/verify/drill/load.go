package drill

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/internal/verify/history"
	"github.com/hydradb/hydradb/verbs"
)

const (
	writers = 3
	readers = 3
	pace    = time.Millisecond
	// The check's memory grows with the square of a key's operations, so a long fault moves on to new keys.
	keyLifetime = 15 * time.Second
)

// The numbers of the clients in the history. The writers and the readers come first.
const (
	variedClient = writers + readers + iota
	witnessClient
	scriptClient // what a fault does by itself
	ledgerClient
	firstGatewayClient // each gateway has a number for each place in a pipeline
)

// now is the same clock in every process of the host.
func now() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &t)
	return time.Duration(t.Nano())
}

// load is clients that work on a few keys and record what they see, and one that keeps a ledger.
type load struct {
	prefix string
	began  time.Duration
	// The readers have a client to themselves, so that no write tells them of a failover: only their lease
	// keeps them from the old primary's memory.
	writer, reader *client.Client
	gateways       map[string]*gateway // by node

	ctx      context.Context
	cancel   context.CancelFunc
	stopping atomic.Bool
	tasks    sync.WaitGroup
	values   atomic.Int64

	lastRead, lastWrite atomic.Int64 // when the latest that succeeded began
	diskErrors, failed  atomic.Int64
	firstFailure        atomic.Pointer[error]
	err                 atomic.Pointer[error] // the first that no fault excuses
	oneSided            uint64

	mu        sync.Mutex
	ops       []history.Op
	disorders [][2]history.Op // commands of one pipeline that took effect in the wrong order
	// entries are the ledger's writes, in order. They are not in ops, since each has a key of its own.
	entries []history.Op
}

func (t *trial) startLoad(prefix string) (l *load, err error) {
	l = &load{prefix: prefix, began: now(), gateways: map[string]*gateway{}}
	l.writer, err = t.dial()
	if err != nil {
		return nil, err
	}
	l.reader, err = t.dial()
	if err != nil {
		return nil, errors.Join(err, l.writer.Close())
	}
	l.ctx, l.cancel = context.WithCancel(t.ctx)
	for i := range writers {
		l.repeat(pace, func() { l.perform(l.writer, i, l.plainRequest()) })
	}
	for i := range readers {
		l.repeat(pace, func() { l.readHeldKey(writers + i) })
	}
	// A lease that is stretched stands for a slow machine, which the costlier requests must not swamp.
	stretch := max(t.Lease/cluster.DefaultLease, 1)
	l.repeat(stretch*2*pace, func() { l.perform(l.writer, variedClient, l.variedRequest()) })
	l.repeat(pace, l.keepLedger)
	for i, node := range t.before.Nodes {
		g := &gateway{id: firstGatewayClient + i*pipelineDepth, keyspace: t.keyspace, timeout: t.Timeout}
		g.addr.Store(&node.RESP)
		l.gateways[node.Name] = g
		l.repeat(stretch*gatewayPace, func() { l.useGateway(g) })
	}
	return l, nil
}

// follow finds the gateways of nodes that have restarted.
func (l *load) follow(nodes []health.NodeStatus) {
	for _, node := range nodes {
		if g := l.gateways[node.Name]; g != nil {
			g.addr.Store(&node.RESP)
		}
	}
}

func (l *load) repeat(pause time.Duration, work func()) {
	l.tasks.Go(func() {
		for !l.stopping.Load() && l.ctx.Err() == nil {
			work()
			time.Sleep(pause)
		}
	})
}

func (l *load) key(family string, i int) string {
	return fmt.Sprintf("%s%s-%d-%d", l.prefix, family, (now()-l.began)/keyLifetime, i)
}

// readHeldKey mostly reads the keys that exist. A miss goes to the primary, and would have a reader find
// out about a fault before it has had the chance to read something stale.
func (l *load) readHeldKey(id int) {
	l.perform(l.reader, id, l.newRequest(history.Get, l.key("plain", rand.IntN(heldKeys))))
}

func (l *load) nextValue() int64 { return l.values.Add(1_000_000) }

// perform records a request to the Go client, and reports whether that has succeeded.
func (l *load) perform(c *client.Client, id int, r *request) bool {
	r.Client = id
	r.Call = now()
	err := askClient(l.ctx, c, r)
	l.record(l.settle(&r.Op, err))
	return err == nil
}

// read adds a fault's own read to the history.
func (l *load) read(c *client.Client, key string) {
	l.perform(c, scriptClient, l.newRequest(history.Get, key))
}

// setLarge adds a fault's own write to the history.
func (l *load) setLarge(c *client.Client, key string, size int) (acknowledged bool) {
	r := l.newRequest(history.Set, key)
	r.size = size
	return l.perform(c, scriptClient, r)
}

// settle returns nil for an operation that is known to have had no effect.
func (l *load) settle(op *history.Op, err error) *history.Op {
	op.Return = now()
	if err == nil && op.Kind.Reads() {
		l.lastRead.Store(int64(op.Call))
		return op
	}
	if err == nil {
		l.lastWrite.Store(int64(op.Call))
		return op
	}
	l.failed.Add(1)
	l.firstFailure.CompareAndSwap(nil, &err)
	op.Unknown = errors.Is(err, client.ErrOutcomeUnknown)
	switch {
	case errors.Is(err, client.ErrDisk):
		l.diskErrors.Add(1)
	case op.Unknown, l.ctx.Err() != nil:
	case errors.Is(err, client.ErrTooFewCopies), errors.Is(err, errConnectionLost), errors.Is(err, errGatewayGaveUp):
	default:
		l.err.CompareAndSwap(nil, new(fmt.Errorf("a client got an error that no fault excuses: %w", err)))
	}
	if !op.Unknown {
		return nil
	}
	return op
}

func (l *load) record(op *history.Op) {
	if op != nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.ops = append(l.ops, *op)
	}
}

func (l *load) keepLedger() {
	key := fmt.Sprint(l.prefix, "ledger-", l.nextValue())
	op := &history.Op{Client: ledgerClient, Kind: history.Set, Key: key, Call: now()}
	op = l.settle(op, l.writer.Set(l.ctx, []byte(key), []byte(key)))
	if op != nil {
		l.entries = append(l.entries, *op)
	}
}

func (l *load) failure() error {
	if l == nil || l.err.Load() == nil {
		return nil
	}
	return *l.err.Load()
}

// warm reports whether writes flow, each gateway answers, and the readers hold pointers where the transport has those.
func (l *load) warm(transport string) bool {
	for _, g := range l.gateways {
		if g.pipelined.Load() == 0 {
			return false
		}
	}
	stats := l.reader.Stats()
	overTCP := stats.ByProvider[verbs.TCP.String()].Total()
	if transport != verbs.TCP.String() && transport != verbs.Auto.String() {
		overTCP = 0
	}
	return l.lastWrite.Load() != 0 && stats.Reads.Pointer+overTCP >= 100
}

// finish ends the load. If the cluster works, operations run to their end and every key is read once more.
func (l *load) finish(clusterWorks bool) error {
	l.stopping.Store(true)
	if !clusterWorks {
		l.cancel()
	}
	l.tasks.Wait()
	if clusterWorks {
		for key, ops := range history.ByKey(l.ops) {
			l.perform(l.reader, scriptClient, l.newRequest(wholeRead(ops), key))
		}
	}
	l.oneSided = l.reader.Stats().Reads.OneSided() + l.writer.Stats().Reads.OneSided()
	err := cmp.Or(l.failure(), l.ctx.Err())
	for _, g := range l.gateways {
		g.withdraw()
	}
	l.cancel()
	return errors.Join(err, l.writer.Close(), l.reader.Close())
}

// wholeRead returns the way to read all of the key that some operations are about.
func wholeRead(ops []history.Op) history.Kind {
	for _, op := range ops {
		switch op.Kind {
		case history.HSet, history.HIncr, history.HDel, history.HGet, history.HGetAll:
			return history.HGetAll
		default:
		}
	}
	return history.Get
}
