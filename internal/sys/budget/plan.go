// Package budget shares out a process's descriptors and mappings, so that no use of them can starve another.
//
// A [Plan] sets fixed reserves aside for the disk, for handshakes and for HTTP. All else books what it takes from the
// remaining pool in a [Ledger], which refuses the less important uses first.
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
	return Amount{a.Descriptors + b.Descriptors, a.Mappings + b.Mappings}
}

// Minus returns the difference.
func (a Amount) Minus(b Amount) Amount { return a.Plus(b.Times(-1)) }

// Times returns a multiple.
func (a Amount) Times(n int) Amount { return Amount{a.Descriptors * n, a.Mappings * n} }

func (a Amount) part(n int) Amount { return Amount{a.Descriptors / n, a.Mappings / n} }

func (a Amount) atLeast(b Amount) Amount {
	return Amount{max(a.Descriptors, b.Descriptors), max(a.Mappings, b.Mappings)}
}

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

// Connection returns the cost of one with so many rings each way.
func Connection(rings int, rdma bool) Amount {
	cost := Socket.Plus(Region.Plus(Attachment).Times(rings))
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
	// MaxHTTP bounds the connections of the admin port.
	MaxHTTP = 256
)

// Plan divides a node's limits.
type Plan struct {
	Limits     Amount
	Handshakes int // on the TCP port; the Unix socket has a quarter as many
	HTTP       int
	Pool       Amount
}

// NewPlan returns the plan of a node with so many workers.
func NewPlan(limits Amount, workers int) Plan {
	p := Plan{
		Limits:     limits,
		Handshakes: min(max(limits.Descriptors/16, 8), MaxHandshakes),
		HTTP:       min(max(limits.Descriptors/64, 4), MaxHTTP),
	}
	reserved := Amount{
		Descriptors: diskReserve + processReserve + workers*workerReserve + p.Handshakes + p.Handshakes/4 + p.HTTP,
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
		return p.Pool.part(10)
	case Outgoing:
		return p.Pool.part(32)
	case Redis:
		return Amount{Descriptors: p.Pool.Descriptors / 32}
	default:
		return Amount{}
	}
}

// Load is what a node has to hold.
type Load struct {
	Copies int
	Links  Amount // of replication
}

const (
	// firstSegments are those of a copy with one key: one for the index and one for data.
	firstSegments = 2
	// spareSegments are free, beside two for each copy, when a node stops growing.
	spareSegments = 16
)

// margin returns the segments that must be free for writes to be taken. A write that is in the log must be applied,
// and each copy may need a segment for its index and one for its data before it hears that it has to stop.
func (l Load) margin() Amount { return Region.Times(spareSegments + firstSegments*l.Copies) }

// Bears returns an error unless there is room for a load with so many segments, or with the fewest if that is 0.
func (p Plan) Bears(load Load, segments int) error {
	segments = max(segments, firstSegments*load.Copies)
	needed := Region.Times(segments).Plus(load.Links).Plus(load.margin())
	left := p.Pool.Minus(needed)
	for account := range accounts {
		left = left.Minus(p.guarantee(account))
	}
	return p.check(left, needed)
}

// check returns an error if something that is wanted leaves less than nothing.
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
	Mappings bool // and not descriptors
}

func (e *Error) Error() string {
	if e.Mappings {
		return fmt.Sprintf("the limit of %d memory mappings leaves no room: raise the sysctl vm.max_map_count", e.Limit)
	}
	return fmt.Sprintf("the limit of %d open files leaves no room: raise `ulimit -n` (LimitNOFILE under systemd)",
		e.Limit)
}
