package health

import (
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/wire"
)

// ClockStatus is how a node's wall clock compares. It is missing for a node that is down, or of an older release.
type ClockStatus struct {
	State ClockState `json:"state"`
	// Skew is how far the host's clock is ahead of the cluster's time, or else of the median of its peers' clocks.
	Skew  int64 `json:"skew_ms"`
	Peers int   `json:"peers"` // how many clocks of others it has last read
	// ShardLead is the furthest that the clock of a shard which it leads is ahead of the wall clock.
	ShardLead int64 `json:"shard_lead_ms,omitempty"`
}

// ClockState says whether a node goes by its host's clock.
type ClockState string

// The states of a clock.
const (
	ClockUnchecked ClockState = "unchecked" // the node has just started
	ClockGood      ClockState = "good"
	ClockIgnored   ClockState = "ignored"  // the node goes by the cluster's time instead
	ClockDisputed  ClockState = "disputed" // the node goes by it, though no majority agrees
)

func clockStatus(report wire.ClockReport) ClockStatus {
	status := ClockStatus{State: ClockGood, Skew: report.Skew(), Peers: report.Peers}
	switch {
	case report.Agreed == 0:
		status.State = ClockUnchecked
	case report.Ignored():
		status.State = ClockIgnored
	case report.Disputed:
		status.State = ClockDisputed
	}
	for _, shard := range report.Leads {
		status.ShardLead = max(status.ShardLead, shard.Lead)
	}
	return status
}

// describeClocks relies on the status having the nodes in the view's order.
func (s *Survey) describeClocks(status *Status) {
	for i, node := range s.View.Nodes {
		answer := s.AnswerOf(node.Member)
		if answer != nil && answer.Clock.Wall != 0 {
			status.Nodes[i].Clock = clockStatus(answer.Clock)
		}
	}
	// The peers of a node that knows that its clock is wrong may find no majority either, and need no warning.
	culpritKnown := slices.ContainsFunc(status.Nodes, func(n NodeStatus) bool { return n.Clock.State == ClockIgnored })
	for _, node := range status.Nodes {
		switch {
		case node.Clock.State == ClockIgnored:
			status.warn("the clock of %s is %s the cluster's, and is ignored for expiry: "+
				"set it, and check its NTP service", node.Name, describeSkew(node.Clock.Skew))
		case node.Clock.State == ClockDisputed && !culpritKnown:
			status.warn("the clock of %s is %s its peers', and no majority agrees: set the nodes' clocks",
				node.Name, describeSkew(node.Clock.Skew))
		}
	}
}

func describeSkew(milliseconds int64) string {
	skew := (time.Duration(milliseconds) * time.Millisecond).Round(100 * time.Millisecond)
	if skew < 0 {
		return fmt.Sprintf("%v behind", -skew)
	}
	return fmt.Sprintf("%v ahead of", skew)
}
