package health

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

func statusOfClocks(reports ...wire.ClockReport) *Status {
	survey := &Survey{View: &cluster.View{}, Answers: map[string]*wire.Welcome{}}
	status := &Status{}
	for i, report := range reports {
		member := cluster.Member{Node: fmt.Sprint("node", i+1)}
		survey.View.Nodes = append(survey.View.Nodes, cluster.Node{Member: member})
		survey.Answers[member.Node] = &wire.Welcome{Node: member, Clock: report}
		status.Nodes = append(status.Nodes, NodeStatus{Name: member.Node})
	}
	survey.describeClocks(status)
	return status
}

func TestStatusNamesTheClockThatIsWrong(t *testing.T) {
	const now = 1e12
	const hour = 3_600_000
	behind := wire.ClockReport{Wall: now - hour, Agreed: now, Peers: 1, Disputed: true, Offset: -hour}
	right := wire.ClockReport{Wall: now, Agreed: now, Peers: 1, Disputed: true, Offset: hour}
	ofOlderRelease := wire.ClockReport{}

	status := statusOfClocks(behind, right, ofOlderRelease)
	require.Len(t, status.Warnings, 1)
	require.Contains(t, status.Warnings[0], "node1 is 1h0m0s behind the cluster's")
	require.Equal(t, ClockStatus{State: ClockIgnored, Skew: -hour, Peers: 1}, status.Nodes[0].Clock)
	require.Zero(t, status.Nodes[2].Clock)

	status = statusOfClocks(right)
	require.Len(t, status.Warnings, 1)
	require.Contains(t, status.Warnings[0], "no majority agrees")

	status = statusOfClocks(wire.ClockReport{Wall: now, Agreed: now, Leads: []wire.ClockLead{{Lead: hour}}})
	require.Empty(t, status.Warnings)
	require.Equal(t, ClockStatus{State: ClockGood, ShardLead: hour}, status.Nodes[0].Clock)
}
