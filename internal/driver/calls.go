package driver

import (
	"context"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/wake"
	"github.com/hydradb/hydradb/internal/wire"
)

// maxCalls bounds the requests under way. Further callers wait.
const (
	callBits = 10
	maxCalls = 1 << callBits
)

// The states of a call, beside the id of the request that it is waiting for. Ids are never this small.
const (
	callIdle = iota
	callFilling
	callAnswered
)

// call is a slot for one request at a time. To the shards each slot is a caller of its own, so they need
// to remember only its last write.
type call struct {
	state    atomic.Uint32
	lane     atomic.Pointer[lane]
	sleeping atomic.Bool
	ready    chan struct{}
	reply    wire.Reply // filled by whoever moves state to callFilling; its value is appended to dst
	dst      []byte

	// The owner's:
	index, attempts uint32
	caller, number  uint64
	timer           *time.Timer

	req      wire.Request
	hash     uint64
	route    *route
	deadline clock.Instant
	sent     clock.Instant
	doubtAt  clock.Instant // when to look for another primary, failing an answer
	pause    time.Duration
	flying   bool  // an attempt has been sent
	cause    error // why the last attempt failed
}

type calls struct {
	slots [maxCalls]atomic.Pointer[call]
	freed chan struct{}
	taken atomic.Int32

	mu      sync.Mutex
	free    []*call // last in, first out, to keep the callers few
	made    uint32
	waiting int
}

func (t *calls) init() { t.freed = make(chan struct{}, maxCalls) }

// tryTake returns a slot, or nil if all are taken. With willWait, the next that is given back is signalled.
func (t *calls) tryTake(willWait bool) *call {
	t.mu.Lock()
	defer t.mu.Unlock()
	if last := len(t.free) - 1; last >= 0 {
		k := t.free[last]
		t.free = t.free[:last]
		t.taken.Add(1)
		return k
	}
	if t.made == maxCalls {
		if willWait {
			t.waiting++
		}
		return nil
	}
	k := &call{index: t.made, caller: rand.Uint64() | 1, ready: make(chan struct{}, 1), timer: time.NewTimer(time.Hour)}
	t.slots[t.made].Store(k)
	t.made++
	t.taken.Add(1)
	return k
}

func (t *calls) take(ctx context.Context, timeout time.Duration) (*call, error) {
	if k := t.tryTake(false); k != nil {
		return k, nil
	}
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	for {
		if k := t.tryTake(true); k != nil {
			return k, nil
		}
		select {
		case <-t.freed:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (t *calls) give(k *call) {
	k.req, k.reply.Value, k.dst, k.route, k.cause = wire.Request{}, nil, nil, nil, nil
	t.mu.Lock()
	defer t.mu.Unlock()
	t.taken.Add(-1)
	if t.free = append(t.free, k); t.waiting > 0 {
		t.waiting--
		wake.Signal(t.freed)
	}
}

// stage hands a new attempt to its route's lane of a connection, and reports whether that has taken it.
func (k *call) stage(n *conn) bool {
	l := n.lanes[int(k.route.lane.Load())%len(n.lanes)]
	k.attempts = k.attempts%(1<<(32-callBits)-1) + 1
	k.req.ID = k.attempts<<callBits | k.index
	if k.lane.Load() != l {
		k.lane.Store(l)
	}
	k.state.Store(k.req.ID)
	taken := l.stage(&k.req)
	if !taken {
		k.withdraw()
	}
	return taken
}

// withdraw gives up on the attempt, and reports whether its reply has come after all.
func (k *call) withdraw() (answered bool) {
	if k.state.CompareAndSwap(k.req.ID, callIdle) {
		return false
	}
	for k.state.Load() != callAnswered {
		runtime.Gosched()
	}
	return true
}

func (t *calls) deliver(from *lane, reply *wire.Reply) {
	k := t.slots[reply.ID%maxCalls].Load()
	if k == nil || reply.ID < maxCalls || k.lane.Load() != from || !k.state.CompareAndSwap(reply.ID, callFilling) {
		return // its caller has given up
	}
	k.reply = *reply
	k.reply.Value = append(k.dst, reply.Value...) //nolint:gocritic // dst stays empty for the next attempt
	k.state.Store(callAnswered)
	if k.sleeping.Load() {
		wake.Signal(k.ready)
	}
}
