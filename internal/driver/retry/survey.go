package retry

import (
	"errors"
	"time"

	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// Finding is what a survey has found. The findings are in rising order: of two answers, the greater counts.
type Finding int

// The findings.
const (
	// Silence means that no node has answered.
	Silence Finding = iota
	// Replaced means that nodes have answered, and that all of them belong to another cluster.
	Replaced
	// Starting means that a node is not ready yet. It may be of the right cluster.
	Starting
	// Refused means that a node will not give the map, and has said why. It may be of the right cluster.
	Refused
	// NoKeyspace means that the cluster has no such keyspace.
	NoKeyspace
	// Mapped means that a node has given a good map.
	Mapped
)

// Survey is one round of asking the nodes for the map. Its finding holds once Add has returned true, or once every
// node has answered or been given up.
type Survey struct {
	Began   clock.Instant
	Finding Finding
	Err     error // the first answer with that finding
}

// Add takes one node's answer: nil for a map that has been merged, or else why there is none. It reports whether the
// other nodes need not be asked.
func (s *Survey) Add(err error) (done bool) {
	finding := findingOf(err)
	if finding > s.Finding || (s.Finding == Silence && s.Err == nil) {
		s.Finding = finding
		s.Err = err
	}
	return s.Finding >= NoKeyspace
}

func findingOf(err error) Finding {
	_, refused := errors.AsType[*wire.Refusal](err)
	switch {
	case err == nil:
		return Mapped
	case wire.Refused(err, wire.CodeNoKeyspace):
		return NoKeyspace
	case wire.OtherCluster(err):
		return Replaced
	case wire.Refused(err, wire.CodeStarting), errors.Is(err, ErrIncomplete):
		return Starting
	case refused:
		return Refused
	default:
		return Silence
	}
}

// PollPause returns the pause between two surveys, or between two dials of a node, given for how long those have been
// fruitless. Each is a handshake, and at the pace of a failover they would take a tenth of a core through an outage.
func PollPause(fruitless time.Duration) time.Duration {
	const growth = 100 // the pause is a hundredth of the time so far
	return min(max(fruitless/growth, LongestPause), DoubtInterval)
}
