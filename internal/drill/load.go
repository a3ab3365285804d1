package drill

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/history"
	"github.com/hydradb/hydradb/verbs"
)

const (
	hotKeys = 6
	writers = 3
	readers = 3
	pace    = time.Millisecond
	// The check's memory grows with the square of a key's operations, so a long fault moves on to new keys.
	keyLifetime = 15 * time.Second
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

	ctx      context.Context
	cancel   context.CancelFunc
	stopping atomic.Bool
	tasks    sync.WaitGroup
	values   atomic.Int64

	lastRead, lastWrite atomic.Int64 // when the latest that succeeded began
	diskErrors, failed  atomic.Int64
	err                 atomic.Pointer[error]
	oneSided            uint64

	mu      sync.Mutex
	ops     []history.Op
	written written
}

type written struct {
	keys [][]byte
	ops  []history.Op
}

func startLoad(ctx context.Context, dial func() (*client.Client, error), prefix string) (l *load, err error) {
	l = &load{prefix: prefix, began: now()}
	if l.writer, err = dial(); err != nil {
		return nil, err
	}
	if l.reader, err = dial(); err != nil {
		return nil, errors.Join(err, l.writer.Close())
	}
	l.ctx, l.cancel = context.WithCancel(ctx)
	kinds := []history.Kind{history.Set, history.Set, history.Incr, history.Incr, history.Incr, history.Get, history.SetIfAbsent, history.Delete}
	for i := range writers {
		l.repeat(func() { l.record(l.perform(l.writer, i, kinds[rand.IntN(len(kinds))], l.hotKey())) })
	}
	for i := range readers {
		l.repeat(func() { l.readHeldKey(writers + i) })
	}
	l.repeat(l.keepLedger)
	return l, nil
}

func (l *load) repeat(work func()) {
	l.tasks.Go(func() {
		for !l.stopping.Load() && l.ctx.Err() == nil {
			work()
			time.Sleep(pace)
		}
	})
}

func (l *load) key(at time.Duration, i int) string {
	return fmt.Sprintf("%s%d-%d", l.prefix, (at-l.began)/keyLifetime, i)
}

func (l *load) hotKey() string { return l.key(now(), rand.IntN(hotKeys)) }

// readHeldKey mostly reads the keys that exist. A miss goes to the primary, and would have a reader find
// out about a fault before it has had the chance to read something stale.
func (l *load) readHeldKey(id int) {
	l.record(l.perform(l.reader, id, history.Get, l.key(now(), rand.IntN(hotKeys/2))))
}

func (l *load) nextValue() int64 { return l.values.Add(1_000_000) }

// perform returns nil for an operation that is known to have had no effect.
func (l *load) perform(c *client.Client, id int, kind history.Kind, key string) *history.Op {
	if held := key[len(key)-1]-'0' < hotKeys/2; held && kind == history.Delete {
		kind = history.Set
	}
	op := &history.Op{Client: id, Kind: kind, Key: key, Value: l.nextValue(), Call: now()}
	value := strconv.AppendInt(nil, op.Value, 10)
	var err error
	switch kind {
	case history.Get:
		op.Value, err = readNumber(l.ctx, c, key)
	case history.Set:
		err = c.Set(l.ctx, []byte(key), value)
	case history.SetIfAbsent:
		op.Done, err = c.SetIfAbsent(l.ctx, []byte(key), value)
	case history.Incr:
		op.Value, err = c.Incr(l.ctx, []byte(key), 1)
	default:
		op.Done, err = c.Remove(l.ctx, []byte(key))
	}
	return l.settle(op, err)
}

func (l *load) settle(op *history.Op, err error) *history.Op {
	op.Return, op.Unknown = now(), errors.Is(err, client.ErrOutcomeUnknown)
	if err != nil {
		l.failed.Add(1)
	}
	switch {
	case err == nil && op.Kind == history.Get:
		l.lastRead.Store(int64(op.Call))
	case err == nil:
		l.lastWrite.Store(int64(op.Call))
	case errors.Is(err, client.ErrDisk):
		l.diskErrors.Add(1)
	case !op.Unknown && !errors.Is(err, client.ErrTooFewCopies) && l.ctx.Err() == nil:
		l.err.CompareAndSwap(nil, new(fmt.Errorf("a client got an error that no fault excuses: %w", err)))
	}
	if err != nil && !op.Unknown {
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
	key := fmt.Append(nil, l.prefix, "ledger-", l.nextValue())
	op := &history.Op{Kind: history.Set, Call: now()}
	if op = l.settle(op, l.writer.Set(l.ctx, key, key)); op != nil {
		if l.written.ops = append(l.written.ops, *op); !op.Unknown {
			l.written.keys = append(l.written.keys, key)
		}
	}
}

func (l *load) failure() error {
	if l == nil || l.err.Load() == nil {
		return nil
	}
	return *l.err.Load()
}

// warm reports whether writes flow, and the readers hold pointers where the transport has those.
func (l *load) warm(transport string) bool {
	stats := l.reader.Stats()
	overTCP := stats.ByProvider[verbs.TCP.String()].Total()
	if transport != verbs.TCP.String() && transport != verbs.Auto.String() {
		overTCP = 0
	}
	return l.lastWrite.Load() != 0 && stats.Reads.Pointer+overTCP >= 100
}

// finish ends the load. If the cluster works, operations run to their end and every key is read once more.
func (l *load) finish(clusterWorks bool) ([]history.Op, written, error) {
	if l.stopping.Store(true); !clusterWorks {
		l.cancel()
	}
	l.tasks.Wait()
	if clusterWorks {
		for key := range history.ByKey(l.ops) {
			l.record(l.perform(l.reader, writers, history.Get, key))
		}
	}
	l.oneSided = l.reader.Stats().Reads.OneSided() + l.writer.Stats().Reads.OneSided()
	err := cmp.Or(l.failure(), l.ctx.Err())
	l.cancel()
	return l.ops, l.written, errors.Join(err, l.writer.Close(), l.reader.Close())
}
