package driver

import (
	"runtime"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/cpu"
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
	sleeping atomic.Bool // its reply must signal ready
	heldUp   atomic.Bool // it sleeps without the alarm
	ready    chan struct{}
	reply    wire.Reply // filled by whoever moves state to callFilling; its value is appended to dst
	dst      []byte
	pool     *pool

	// The rest is the owner's.

	// id is that of its requests. Above the slot's index it counts the attempts that were given up, from 1, so that a
	// late reply to one of them matches no later attempt.
	id             uint32
	caller, number uint64
	timer          *time.Timer
	spinner        cpu.Spinner

	retry.Call
	hash     uint64
	route    *route
	sent     clock.Instant // no later than the attempt
	pipeline *Pipeline     // that waits for this call while it holds other slots
	after    *call         // a write that must be logged before this one
	sequence uint32        // of the attempt, among the requests of its lane
	flying   bool          // an attempt has been sent
	outdated bool          // the attempt is a read whose answer may be older than that of an earlier read
	cause    error         // why the last attempt failed
	refusal  error         // the last that a node gave for a connection
}

func (k *call) answered() bool { return k.state.Load() == callAnswered }

// clear lets go of all that the request has referred to.
func (k *call) clear() {
	k.Request = wire.Request{}
	k.reply.Value = nil
	k.dst = nil
	k.route = nil
	k.pipeline = nil
	k.cause = nil
	k.refusal = nil
}

// stage hands a new attempt to its route's lane of a connection, and reports whether that has taken it.
func (k *call) stage(n *conn) bool {
	l := n.lanes[int(k.route.lane.Load())%len(n.lanes)]
	k.Request.ID = k.id
	if k.lane.Load() != l {
		k.lane.Store(l)
	}
	k.state.Store(k.id)
	taken := l.stage(k)
	if !taken {
		k.state.Store(callIdle)
	}
	return taken
}

// withdraw gives up on the attempt, and reports whether its reply has come after all.
func (k *call) withdraw() (answered bool) {
	if k.state.CompareAndSwap(k.id, callIdle) {
		k.changeID()
		return false
	}
	for !k.answered() {
		runtime.Gosched()
	}
	return true
}

func (k *call) changeID() {
	k.id += 1 << slotBits
	if k.id < 1<<slotBits {
		// The ids start again, and a node that has been frozen all the while could still answer the first.
		k.id += 1 << slotBits
		k.lane.Load().conn.Close()
	}
}

func (t *calls) deliver(from *lane, reply *wire.Reply) {
	slots := t.slots.all()
	index := int(reply.ID % maxSlots)
	if reply.ID < maxSlots || index >= len(slots) {
		return
	}
	k := slots[index]
	if k.lane.Load() != from || !k.state.CompareAndSwap(reply.ID, callFilling) {
		return // its caller has given up
	}
	k.reply = *reply
	k.reply.Value = append(k.dst, reply.Value...) //nolint:gocritic // dst stays empty for the next attempt
	k.state.Store(callAnswered)
	if k.sleeping.Load() {
		cpu.Wake(k.ready)
	}
}
