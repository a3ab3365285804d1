package gateway_test

import (
	"io"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/server/node"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

func infoNumber(t *testing.T, c *testkit.RESP, name string) int {
	_, rest, _ := strings.Cut(c.Do("INFO", "clients", "memory"), name+":")
	n, err := strconv.Atoi(strings.Fields(rest)[0])
	require.NoError(t, err)
	return n
}

func TestOversizedRequestsAreRefused(t *testing.T) {
	n := start(t, func(c *node.Config) { c.Gateway.ClientMemory = 1 << 20 })
	good, large := testkit.DialRESP(t, n.RESPAddr()), strings.Repeat("x", 600<<10)
	for sent, saying := range map[string]string{
		"*3\r\n$3\r\nSET\r\n$1\r\na\r\n$2147483648\r\n" + large: "invalid bulk length",
		"*1048577\r\n":       "invalid multibulk length",
		large:                "too big inline request",
		"*" + large:          "too big mbulk count string",
		"*1\r\n$1\r\nab\r\n": "longer than its header says",
		"*100000\r\n" + strings.Repeat("$0\r\n\r\n", 100_000): "--resp-client-memory",
		testkit.Command("MSET", "a", large, "b", large):       "--resp-client-memory",
	} {
		c := testkit.DialRESP(t, n.RESPAddr())
		c.Send(sent)
		require.Contains(t, c.Reply(), saying)
		require.Equal(t, "closed", c.Reply())
	}

	good.Do("MULTI")
	require.Equal(t, "+QUEUED", good.Do("SET", "a", large))
	require.Contains(t, good.Do("SET", "b", large), "--resp-client-memory")
	require.Contains(t, good.Do("EXEC"), "-EXECABORT")
	require.Equal(t, ":0", good.Do("DBSIZE"))

	announcer := testkit.DialRESP(t, n.RESPAddr())
	announcer.Send("PING\r\n*1000\r\n$1000000\r\n")
	announcer.Reply()
	testkit.Until(t, "nothing is held for what is only announced", func() bool {
		return infoNumber(t, good, "mem_clients_normal") < 200<<10
	})
}

func TestWholePipelineCanBeSentBeforeAnyReplyIsRead(t *testing.T) {
	const count = 300 // megabytes in tenths, each way: far more than the sockets hold
	c, value := testkit.DialRESP(t, start(t, plain).RESPAddr()), strings.Repeat("x", 100_000)
	for i := range count {
		c.Send(testkit.Command("SET", "key", value+strconv.Itoa(i)) + "PING\nGET other\nGET key\n")
	}
	for i := range count {
		require.Equal(t, "+OK +PONG $-1", c.Reply()+" "+c.Reply()+" "+c.Reply())
		require.True(t, strings.HasSuffix(c.Reply(), value+strconv.Itoa(i)))
	}
}

func TestClientsThatNeverReadCostBoundedMemory(t *testing.T) {
	const clientMemory, memory, valueSize = 2 << 20, 8 << 20, 100_000
	for name, patience := range map[string]time.Duration{
		"dropped for memory": time.Hour,
		"dropped for time":   100 * time.Millisecond,
	} {
		t.Run(name, func(t *testing.T) {
			n := start(t, func(c *node.Config) {
				c.Gateway.ClientMemory, c.Gateway.Memory, c.Gateway.Patience = clientMemory, memory, patience
			})
			good := testkit.DialRESP(t, n.RESPAddr())
			good.Do("SET", "key", strings.Repeat("x", valueSize))
			const deaf = 12 // with more requests among them than a client of the cluster may have under way
			for range deaf {
				testkit.DialRESP(t, n.RESPAddr()).Send("PING\n" + strings.Repeat("GET key\nGET missing\n", 1000))
			}
			left := 1
			if patience == time.Hour {
				left += memory / clientMemory
			}
			testkit.Until(t, "they are dropped", func() bool {
				require.Equal(t, "+OK", good.Do("SET", "other", "1"))
				return strings.Contains(good.Do("INFO", "stats"), "received:13") &&
					infoNumber(t, good, "connected_clients") <= left &&
					infoNumber(t, good, "mem_clients_normal") <= memory
			})
		})
	}
}

func TestConnectionsPastTheLimitAreRefused(t *testing.T) {
	n := start(t, func(c *node.Config) { c.Gateway.Connections = 1 })
	first := testkit.DialRESP(t, n.RESPAddr())
	require.Equal(t, "+PONG", first.Do("PING"))
	require.Equal(t, "-ERR max number of clients reached", testkit.DialRESP(t, n.RESPAddr()).Reply())
	require.Equal(t, "+PONG", first.Do("PING"))
}

func TestUnauthenticatedClientsGetLittleTimeAndRoom(t *testing.T) {
	const token = "a-token-for-the-test"
	n := start(t, func(c *node.Config) { c.AdminToken, c.Gateway.Patience = token, 200*time.Millisecond })
	var known *testkit.RESP
	testkit.Until(t, "a client is quick enough", func() bool {
		known = testkit.DialRESP(t, n.RESPAddr())
		_, _ = io.WriteString(known, "AUTH "+token+"\n")
		return known.Reply() == "+OK"
	})
	require.Equal(t, "closed", testkit.DialRESP(t, n.RESPAddr()).Reply())
	require.Equal(t, "+PONG", known.Do("PING"))

	n = start(t, func(c *node.Config) { c.AdminToken, c.Gateway.Patience = token, time.Hour })
	for sent, saying := range map[string]string{
		"*11\r\n":          "unauthenticated multibulk length",
		"*1\r\n$20000\r\n": "unauthenticated bulk length",
	} {
		c := testkit.DialRESP(t, n.RESPAddr())
		c.Send(sent)
		require.Contains(t, c.Reply(), saying)
	}
}
