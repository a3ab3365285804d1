package driver

import (
	"context"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/cpu"
	"github.com/hydradb/hydradb/internal/retry"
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
	taken    atomic.Bool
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
	spinner         cpu.Spinner
	other           *call // see crowded
	lookedAt        uint32

	retry.Call
	hash     uint64
	route    *route
	sent     clock.Instant // no later than the attempt
	after    *call         // a write that must be logged before this one
	sequence uint32        // of the attempt, among the requests of its lane
	flying   bool          // an attempt has been sent
	outdated bool          // the attempt is a read whose answer may be older than that of an earlier read
	cause    error         // why the last attempt failed
	refusal  error         // the last that a node gave for a connection
}

func (k *call) answered() bool { return k.state.Load() == callAnswered }

// calls hands out the slots. A caller mostly gets the one that its core has just given back, with no lock.
type calls struct {
	slots   [maxCalls]atomic.Pointer[call]
	made    atomic.Uint32
	recent  sync.Pool // only a hint: whoever sets taken has the slot
	making  sync.Mutex
	waiting atomic.Int32
	freed   chan struct{}
}

// crowded reports whether another call is under way than k. The last that k has seen mostly still is.
func (t *calls) crowded(k *call) bool {
	if k.other != nil && k.other.taken.Load() {
		return true
	}
	// Once it is alone, it looks at a few slots each time, so that a crowd long gone costs little.
	looks := t.made.Load()
	if k.other == nil {
		looks = min(looks, 4)
	}
	for k.other = nil; looks > 0 && k.other == nil; looks-- {
		k.lookedAt = (k.lookedAt + 1) % t.made.Load()
		if other := t.slots[k.lookedAt].Load(); other != k && other.taken.Load() {
			k.other = other
		}
	}
	return k.other != nil
}

func (t *calls) init() { t.freed = make(chan struct{}, maxCalls) }

// tryTake returns a slot, or nil if all are taken. It makes a new one last, to keep the callers few.
func (t *calls) tryTake() *call {
	for hint := t.recent.Get(); hint != nil; hint = t.recent.Get() {
		if k := hint.(*call); k.taken.CompareAndSwap(false, true) {
			return k
		}
	}
	for i := range t.made.Load() {
		if k := t.slots[i].Load(); !k.taken.Load() && k.taken.CompareAndSwap(false, true) {
			return k
		}
	}
	t.making.Lock()
	defer t.making.Unlock()
	index := t.made.Load()
	if index == maxCalls {
		return nil
	}
	k := &call{index: index, caller: rand.Uint64() | 1, ready: make(chan struct{}, 1), timer: time.NewTimer(time.Hour)}
	k.taken.Store(true)
	t.slots[index].Store(k)
	t.made.Add(1)
	return k
}

func (t *calls) take(ctx context.Context, timeout time.Duration) (*call, error) {
	if k := t.tryTake(); k != nil {
		return k, nil
	}
	block(ctx)
	t.waiting.Add(1)
	defer t.waiting.Add(-1)
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	for {
		if k := t.tryTake(); k != nil {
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
	k.Request = wire.Request{}
	k.reply.Value = nil
	k.dst = nil
	k.route = nil
	k.cause = nil
	k.refusal = nil
	k.taken.Store(false)
	if t.recent.Put(k); t.waiting.Load() > 0 {
		wake.Signal(t.freed)
	}
}

// stage hands a new attempt to its route's lane of a connection, and reports whether that has taken it.
func (k *call) stage(n *conn) bool {
	l := n.lanes[int(k.route.lane.Load())%len(n.lanes)]
	k.attempts = k.attempts%(1<<(32-callBits)-1) + 1
	k.Request.ID = k.attempts<<callBits | k.index
	if k.lane.Load() != l {
		k.lane.Store(l)
	}
	k.state.Store(k.Request.ID)
	taken := l.stage(k)
	if !taken {
		k.withdraw()
	}
	return taken
}

// withdraw gives up on the attempt, and reports whether its reply has come after all.
func (k *call) withdraw() (answered bool) {
	if k.state.CompareAndSwap(k.Request.ID, callIdle) {
		return false
	}
	for !k.answered() {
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
