//go:build !rdma

package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

func TestGatewayServesOtherShardsWhileOneIsDown(t *testing.T) {
	const sessions, depth = 40, 120 // more than a shard has slots
	t.Parallel()
	s := newShell(t)
	s.up()
	status := s.status()
	connect := func() *testkit.RESP {
		c := testkit.DialRESP(t, status.Nodes[0].RESP)
		require.Equal(t, "+OK", c.Do("SELECT", "cache"))
		return c
	}
	var primaries []string
	for _, shard := range status.Shards {
		if shard.Keyspace == "cache" {
			primaries = append(primaries, shard.Primary)
		}
	}
	victim := status.Nodes[1]
	var healthy []string
	var pipeline strings.Builder
	for i := range depth {
		key := fmt.Sprint(i)
		pipeline.WriteString(testkit.Command("SET", key, "1"))
		for index, primary := range primaries {
			var shard cluster.Shard
			shard.First, shard.Last = (&cluster.Keyspace{Shards: len(primaries)}).Bounds(index)
			if shard.Holds(layout.HashKey([]byte(key))) && primary != victim.Name {
				healthy = append(healthy, key)
			}
		}
	}
	require.Less(t, len(healthy), depth)
	probe := connect()
	require.Equal(t, ":0", probe.Do("DBSIZE"))

	// Without SWAT, the shard stays down.
	s.kill(status.Swat[0].PID, status.Swat[1].PID)
	s.kill(victim.PID)
	var stuck []*testkit.RESP
	for range sessions {
		c := connect()
		c.Send(pipeline.String())
		stuck = append(stuck, c)
	}
	for _, key := range healthy {
		require.Equal(t, "+OK", probe.Do("SET", key, "2"))
	}

	// Had the probe waited for these commands to time out, they would not be there to end with the drop.
	s.run("keyspace", "drop", "cache")
	for _, c := range stuck {
		var failures string
		for range depth {
			if reply := c.Reply(); reply != "+OK" {
				failures += reply
			}
		}
		require.Contains(t, failures, "keyspace")
		require.NotContains(t, failures, "unavailable")
	}
}
