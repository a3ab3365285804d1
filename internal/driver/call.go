package driver

import (
	"context"
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// While a call waits for a reply, its state is the id of its request. Otherwise it is one of these, which no id equals.
//
//	callIdle ──maybeStage──▶ id ──maybeAccept──▶ callFilling ──▶ callAnswered
//	    ▲                    │
//	    └─────withdraw───────┘
//
// The two ways out of id are a compare-and-swap each, so exactly one of them happens. Otherwise a late reply could be
// written into a buffer that the caller has taken back.
const (
	callIdle = iota
	callFilling
	callAnswered
)

// idStep is the step from one id of a slot to its next. Below it, an id holds the slot's index.
const idStep = 1 << slotBits

// call is a slot for one request at a time, with all that the request needs on its way. To the shards each slot is a
// caller of its own, so they need to remember only its last write.
//
// The goroutine that has taken the slot is its owner.
type call struct {
	// The owner shares these fields with whoever delivers replies, and with the alarm.

	// taken is set while the slot has an owner.
	taken atomic.Bool
	state atomic.Uint32
	// lane is that of the last attempt. A reply counts only if it comes from there.
	lane atomic.Pointer[lane]
	// sleeping is set while the owner needs a signal on ready to notice its reply.
	sleeping atomic.Bool
	// heldUp is set while the owner sleeps with a timer of its own, and needs no alarm.
	heldUp atomic.Bool
	ready  chan struct{}
	// reply is filled by whoever has moved the state to callFilling.
	reply wire.Reply
	// dst is the caller's buffer, to which the reply's value is appended.
	dst  []byte
	pool *slotPool

	// These fields are the owner's, and last from one request to the next.

	// id is that of the slot's requests. Above the slot's index it counts the attempts that were given up, from 1, so
	// that a late reply to one of them matches no later attempt.
	id uint32
	// caller is the random name by which shards know this slot.
	caller uint64
	// number is that of the slot's last write.
	number  uint64
	timer   *time.Timer
	spinner cpu.Spinner

	// These fields are the owner's, and describe the present request.

	retry.Call
	hash uint64
	// route is that of the last attempt.
	route *route
	// sent is a time that was read before the attempt was sent. The serving lease in the reply counts from it.
	sent clock.Instant
	// sentWhenStaged is what sent was when the lane took the attempt. It is there only to assert that they agree.
	sentWhenStaged clock.Instant
	// pipeline is set if a pipeline waits for this call while it holds other slots.
	pipeline *Pipeline
	// after is an earlier write on the same key, which the node must have logged before it takes this one.
	after *call
	// sequence is the attempt's number among the requests of its lane.
	sequence uint32
	// inFlight says that a lane has taken the last attempt.
	inFlight bool
	// outdated marks a read whose answer may be older than that of an earlier read, and which must be sent again.
	outdated bool
	// cause is why the last attempt failed.
	cause error
	// refusal is the last reason that a node gave for refusing a connection.
	refusal error
}

// newCall returns a slot that is taken.
func newCall(pool *slotPool, index int) *call {
	c := &call{
		pool:   pool,
		id:     idStep | uint32(index),
		caller: rand.Uint64() | 1,
		ready:  make(chan struct{}, 1),
		timer:  time.NewTimer(time.Hour),
	}
	c.taken.Store(true)
	return c
}

// maybeTake reports whether the caller has become the slot's owner.
func (c *call) maybeTake() bool { return c.taken.CompareAndSwap(false, true) }

// free gives the slot back to its pool.
func (c *call) free() {
	if invariant.Enabled {
		invariant.Check(c.taken.Load(), "a slot is freed only once")
		invariant.Check(c.state.Load() != c.id, "a slot that is freed waits for no reply")
	}
	c.dropReferences()
	c.pool.put(c)
}

// dropReferences keeps an idle slot from holding on to the memory of its last request.
func (c *call) dropReferences() {
	c.Request = wire.Request{}
	c.reply.Value = nil
	c.dst = nil
	c.route = nil
	c.pipeline = nil
	c.cause = nil
	c.refusal = nil
}

// numberWrite gives the request the identity by which a shard recognizes it in a later attempt.
func (c *call) numberWrite() {
	c.number++
	c.Request.Caller = c.caller
	c.Request.Number = c.number
}

// maybeStage hands a new attempt to its route's lane of a connection, and reports whether the lane has taken it.
func (c *call) maybeStage(conn *connection) (taken bool) {
	l := conn.lanes[int(c.route.lane.Load())%len(conn.lanes)]
	c.Request.ID = c.id
	c.sentWhenStaged = c.sent
	if c.lane.Load() != l {
		c.lane.Store(l)
	}
	c.state.Store(c.id)
	taken = l.maybeStage(c)
	if !taken {
		c.state.Store(callIdle)
	}
	return taken
}

// leaseStart returns the time from which the serving lease in the reply counts.
func (c *call) leaseStart() clock.Instant {
	invariant.Check(c.sent == c.sentWhenStaged, "a lease counts from a time that was read before its request was sent")
	return c.sent
}

// maybeAccept copies a reply that has come from a lane, unless the call is not waiting for it.
func (c *call) maybeAccept(from *lane, reply *wire.Reply) {
	if c.lane.Load() != from {
		return
	}
	awaited := c.state.CompareAndSwap(reply.ID, callFilling)
	if !awaited {
		return
	}
	c.reply = *reply
	c.reply.Value = append(c.dst, reply.Value...) //nolint:gocritic // dst stays empty for the next attempt
	c.state.Store(callAnswered)
	if c.sleeping.Load() {
		cpu.Wake(c.ready)
	}
}

func (c *call) answered() bool { return c.state.Load() == callAnswered }

// withdraw gives up on the attempt, and reports whether its reply has come after all.
func (c *call) withdraw() (answered bool) {
	withdrawn := c.state.CompareAndSwap(c.id, callIdle)
	if withdrawn {
		c.changeID()
		return false
	}
	for !c.answered() {
		runtime.Gosched() // the reply is being copied
	}
	return true
}

func (c *call) changeID() {
	c.id += idStep
	if c.id < idStep {
		// The ids start again, and a node that has been frozen all the while could still answer the first.
		c.id += idStep
		c.lane.Load().conn.Close()
	}
}

// sleep takes a short pause between two attempts. A new route ends it early.
func (c *call) sleep(ctx context.Context, pause time.Duration) {
	if pause <= 0 {
		return
	}
	leaveSharedThread(ctx)
	c.timer.Reset(pause)
	select {
	case <-c.timer.C:
	case <-c.route.retired:
	case <-ctx.Done():
	}
}
