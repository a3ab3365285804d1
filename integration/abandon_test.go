//go:build !rdma

package integration

import (
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// Tried again after the failover, such a write could replace one that another client has had acknowledged since.
func TestWritesOfARedisClientThatHasGoneAreNotRetried(t *testing.T) {
	const writes = 300 // more than are under way together
	t.Parallel()
	s := newShell(t)
	s.up()
	s.run("keyspace", "create", "one", "--shards", "1")
	s.run("cluster", "handover", "one", "0", "node2")
	status := s.status()
	nodes := status.Nodes

	socket, err := net.Dial("tcp", nodes[0].RESP)
	require.NoError(t, err)
	leaving := testkit.NewRESP(t, socket)
	staying := testkit.DialRESP(t, nodes[0].RESP)
	for _, c := range []*testkit.RESP{leaving, staying} {
		c.Do("SELECT", "one")
		require.Equal(t, "+OK", c.Do("SET", "warm", "1"))
	}

	// Without SWAT, the failover waits until the test lets it happen.
	s.kill(status.Swat[0].PID, status.Swat[1].PID)
	s.kill(nodes[1].PID)
	var commands strings.Builder
	for i := range writes {
		commands.WriteString(testkit.Command("SET", fmt.Sprint(i), "abandoned"))
	}
	leaving.Send(commands.String())
	require.NoError(t, socket.(*net.TCPConn).CloseWrite())
	replies, err := io.ReadAll(socket)
	require.NoError(t, err)
	require.Equal(t, writes, strings.Count(string(replies), "has hung up"))

	s.run("cluster", "up")
	require.Equal(t, "+OK", staying.Do("SET", "after", "1"))
	require.Equal(t, ":2", staying.Do("DBSIZE"))
}

func TestWriteAbandonedAtAFrozenGatewayDoesNotRun(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.up("--nodes", "1")
	node := s.status().Nodes[0]
	socket, err := net.Dial("tcp", node.RESP)
	require.NoError(t, err)
	leaving := testkit.NewRESP(t, socket)
	require.Equal(t, "+OK", leaving.Do("SET", "key", "kept"))

	require.NoError(t, syscall.Kill(node.PID, syscall.SIGSTOP))
	testkit.Until(t, "the node is frozen", func() bool { return !s.status().Nodes[0].Up })
	leaving.Send(testkit.Command("SET", "key", "abandoned"))
	require.NoError(t, socket.(*net.TCPConn).CloseWrite())
	sent := time.Now()
	testkit.Until(t, "the write is old", func() bool { return time.Since(sent) > 2*retry.DoubtAfter })
	require.NoError(t, syscall.Kill(node.PID, syscall.SIGCONT))

	reply, err := io.ReadAll(socket)
	require.NoError(t, err)
	require.Contains(t, string(reply), "has hung up")
	require.Equal(t, "kept", s.run("get", "key"))
}
