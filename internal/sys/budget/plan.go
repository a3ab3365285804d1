// Package budget shares out a process's descriptors and mappings, so that no use of them can starve another.
//
// A [Plan] sets fixed reserves aside for the disk, for handshakes and for HTTP. All else books what it takes from the
// remaining pool in a [Ledger], which refuses the less important uses first. Start with NewPlan for the
// reserves, and with pool.room for who is refused when.
package budget

import (
	"fmt"
	"math"
)

// Amount counts descriptors and mappings.
type Amount struct {
	Descriptors int `json:"descriptors"`
	Mappings    int `json:"mappings"`
}

// Plus returns the sum.
func (a Amount) Plus(b Amount) Amount {
	return Amount{Descriptors: a.Descriptors + b.Descriptors, Mappings: a.Mappings + b.Mappings}
}

// Minus returns the difference.
func (a Amount) Minus(b Amount) Amount { return a.Plus(b.Times(-1)) }

// Times returns a multiple.
func (a Amount) Times(n int) Amount {
	return Amount{Descriptors: a.Descriptors * n, Mappings: a.Mappings * n}
}

func (a Amount) dividedBy(n int) Amount {
	return Amount{Descriptors: a.Descriptors / n, Mappings: a.Mappings / n}
}

func (a Amount) atLeast(b Amount) Amount {
	return Amount{Descriptors: max(a.Descriptors, b.Descriptors), Mappings: max(a.Mappings, b.Mappings)}
}

// orZero replaces negative counts with 0.
func (a Amount) orZero() Amount { return a.atLeast(Amount{}) }

// holds returns how often a cost fits into a.
func (a Amount) holds(cost Amount) int {
	count := math.MaxInt
	if cost.Descriptors > 0 {
		count = a.Descriptors / cost.Descriptors
	}
	if cost.Mappings > 0 {
		count = min(count, a.Mappings/cost.Mappings)
	}
	return max(count, 0)
}

// What things cost.
var (
	Region = Amount{Descriptors: 1, Mappings: 1} // a segment of a shard, or a ring
	Socket = Amount{Descriptors: 1}
	// Attachment is a region of a peer on the same host.
	Attachment = Amount{Mappings: 1}
)

// Connection returns the cost of a connection that has the given number of rings in each direction.
func Connection(rings int, rdma bool) Amount {
	ringPair := Region.Plus(Attachment) // our ring, and the peer's
	cost := Socket.Plus(ringPair.Times(rings))
	if rdma {
		// Two channels for events, and the queues that the driver maps.
		cost = cost.Plus(Amount{Descriptors: 2, Mappings: 4})
	}
	return cost
}

// The fixed reserves of descriptors.
const (
	// diskReserve covers the journals, of about six files each, the tables that are being read, and a checkpoint.
	diskReserve = 80
	// processReserve covers listeners, ZooKeeper, the runtime, and the questions that a node asks of others.
	processReserve = 32
	// workerReserve is for a poller of the gateway.
	workerReserve = 2

	// MaxHandshakes bounds the connections that have been taken but not yet accepted or answered.
	MaxHandshakes = 1024
	// HandshakesPerUnixHandshake is how many times more handshakes the TCP port may have than the Unix socket.
	HandshakesPerUnixHandshake = 4
	// MaxHTTP bounds the connections of the admin port.
	MaxHTTP = 256
)

// Plan divides a node's limits.
type Plan struct {
	Limits     Amount // what the kernel allows
	Handshakes int    // how many may be under way on the TCP port
	HTTP       int    // how many connections the admin port may have
	Pool       Amount // what the reserves leave of the limits
}

// NewPlan returns the plan of a node with the given limits and number of workers.
func NewPlan(limits Amount, workers int) Plan {
	p := Plan{
		Limits:     limits,
		Handshakes: min(max(limits.Descriptors/16, 8), MaxHandshakes),
		HTTP:       min(max(limits.Descriptors/64, 4), MaxHTTP),
	}
	unauthenticated := p.Handshakes + p.Handshakes/HandshakesPerUnixHandshake + p.HTTP
	reserved := Amount{
		Descriptors: diskReserve + processReserve + workers*workerReserve + unauthenticated,
		// The runtime and the disk map too, and a closed region keeps its place until it is collected.
		Mappings: max(limits.Mappings/8, 512),
	}
	p.Pool = limits.Minus(reserved)
	return p
}

// guarantee returns the part of the pool that is kept for an account, so that a node which is full of data can still
// be read and freed.
func (p Plan) guarantee(account Account) Amount {
	switch account {
	case Native:
		return p.Pool.dividedBy(10)
	case Outgoing:
		return p.Pool.dividedBy(32)
	case Redis:
		return Amount{Descriptors: p.Pool.Descriptors / 32}
	default:
		return Amount{}
	}
}

// Load is what a node has to hold.
type Load struct {
	Copies int    // of shards
	Links  Amount // the cost of their connections for replication
}

const (
	// firstSegments is how many segments a copy with a single key has: one for the index and one for data.
	firstSegments = 2
	// spareSegments is how many are still free, beside two for each copy, when a node stops growing.
	spareSegments = 16
)

// margin returns the segments that must be free for writes to be taken. A write that is in the log must be applied,
// and each copy may need a segment for its index and one for its data before it hears that it has to stop.
func (l Load) margin() Amount { return Region.Times(spareSegments + firstSegments*l.Copies) }

// Bears returns an error unless there is room for a load with the given number of segments. It counts no fewer than
// the copies need for their first keys, so the number may be 0.
func (p Plan) Bears(load Load, segments int) error {
	segments = max(segments, firstSegments*load.Copies)
	needed := Region.Times(segments).Plus(load.Links).Plus(load.margin())
	left := p.Pool.Minus(needed)
	for account := range accounts {
		left = left.Minus(p.guarantee(account))
	}
	return p.check(left, needed)
}

// check returns an error if what would be left is negative in a resource of which some is wanted.
func (p Plan) check(left, wanted Amount) error {
	switch {
	case wanted.Descriptors > 0 && left.Descriptors < 0:
		return &Error{Limit: p.Limits.Descriptors}
	case wanted.Mappings > 0 && left.Mappings < 0:
		return &Error{Limit: p.Limits.Mappings, Mappings: true}
	}
	return nil
}

// Error means that a limit of the host leaves no room.
type Error struct {
	Limit    int
	Mappings bool // the limit is that on mappings, and not that on descriptors
}

func (e *Error) Error() string {
	if e.Mappings {
		return fmt.Sprintf("the limit of %d memory mappings leaves no room: raise the sysctl vm.max_map_count", e.Limit)
	}
	return fmt.Sprintf("the limit of %d open files leaves no room: raise `ulimit -n` (LimitNOFILE under systemd)",
		e.Limit)
}
