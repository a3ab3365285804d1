package gateway_test

import (
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/server/node"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

func create(t *testing.T, n *node.Node, keyspace cluster.Keyspace) {
	_, err := control.At(n.Addr()).Create(testkit.Context(t), keyspace)
	require.NoError(t, err)
}

func TestSelectTakesNumbersAndNames(t *testing.T) {
	n := start(t, plain)
	create(t, n, cluster.Keyspace{Name: "nine", Number: 9})
	c := testkit.DialRESP(t, n.RESPAddr())
	for _, names := range [][2]string{{"0", "default"}, {"1", "cache"}, {"9", "nine"}} {
		require.Equal(t, "+OK", c.Do("SELECT", names[0]))
		require.Equal(t, "$-1", c.Do("SET", "key", names[1], "GET"))
		require.Equal(t, "+OK", c.Do("SELECT", names[1]))
		require.Contains(t, c.Do("GET", "key"), names[1])
	}
	value, err := nodetest.Dial(t, n.Addr()).Get(testkit.Context(t), []byte("key"))
	require.NoError(t, err)
	require.Equal(t, "default", string(value))
	require.Contains(t, c.Do("INFO"), "db9:keys=1,")
	require.Contains(t, c.Do("CLIENT", "LIST"), " db=9 ")

	require.NoError(t, control.At(n.Addr()).Drop(testkit.Context(t), "nine"))
	testkit.Until(t, "the drop shows", func() bool {
		return strings.Contains(c.Do("GET", "key"), "no keyspace 'nine'")
	})
	create(t, n, cluster.Keyspace{Name: "nine"})
	require.Equal(t, "$-1", c.Do("GET", "key"))
}

func TestCostAndFullKeyspaces(t *testing.T) {
	n := start(t, plain)
	create(t, n, cluster.Keyspace{
		Name: "wheel", Mode: cluster.Cache, Eviction: cluster.GDWheel, Shards: 1, Memory: 64 << 10,
	})
	create(t, n, cluster.Keyspace{Name: "tiny", Shards: 1, Memory: 64 << 10})
	c, value := testkit.DialRESP(t, n.RESPAddr()), strings.Repeat("v", 1000)
	c.Do("SELECT", "wheel")
	require.Equal(t, "+OK", c.Do("SET", "costly", value, "COST", "1000", "EX", "1000"))
	require.Equal(t, "+OK", c.Do("SET", "cheap", value))
	require.Contains(t, c.Do("SET", "cheap", value, "COST", "-1"), "-ERR value is not an integer")
	for i := range 500 {
		require.Equal(t, "+OK", c.Do("SET", fmt.Sprint(i), value))
	}
	require.Equal(t, ":1", c.Do("EXISTS", "costly"))
	require.Equal(t, ":0", c.Do("EXISTS", "cheap"))

	c.Do("SELECT", "tiny")
	require.Equal(t, "-OOM command not allowed when used memory > 'maxmemory'. (MSET has set its first 1 keys)",
		c.Do("MSET", "a", "1", "b", strings.Repeat(value, 100), "c", "1"))
	require.Contains(t, c.Do("DEL", "a", strings.Repeat(value, 17)), "16 KiB")
	require.Equal(t, "*1 $1 a", c.Do("KEYS", "*"))
	require.Equal(t, "$1 a", c.Do("RANDOMKEY"))
}

func TestScanGivesEachKeyOnceWithSignedCursors(t *testing.T) {
	c, seen := testkit.DialRESP(t, start(t, plain).RESPAddr()), map[string]int{}
	for i := range 1000 {
		c.Do("SET", fmt.Sprint("key", i), "")
	}
	for cursor, steps := "0", 0; steps == 0 || cursor != "0"; steps++ {
		words := strings.Fields(c.Do("SCAN", cursor))
		cursor = words[2]
		_, err := strconv.ParseInt(cursor, 10, 64)
		require.NoError(t, err)
		for i := 5; i < len(words); i += 2 {
			seen[words[i]]++
		}
	}
	for i := range 1000 {
		require.Equal(t, 1, seen[fmt.Sprint("key", i)])
	}
}

func TestCommandsOnOneKeyAreAtomic(t *testing.T) {
	const writers, rounds = 4, 500
	n := start(t, plain)
	var collected atomic.Int64
	var group sync.WaitGroup
	for range writers {
		c := testkit.DialRESP(t, n.RESPAddr())
		group.Go(func() {
			for i := range rounds {
				c.Send("INCR n\nAPPEND log x\nHINCRBY h a 1\nHINCRBYFLOAT h b 0.5\n")
				for range 4 {
					assert.NotContains(t, c.Reply(), "-")
				}
				words := strings.Fields(c.Do([][]string{{"GETSET", "n", "0"}, {"GETDEL", "n"}}[i%2]...))
				taken, _ := strconv.Atoi(words[len(words)-1])
				collected.Add(int64(taken))
			}
		})
	}
	group.Wait()
	c := testkit.DialRESP(t, n.RESPAddr())
	require.EqualValues(t, writers*rounds, collected.Load())
	require.Equal(t, ":2000", c.Do("STRLEN", "log"))
	require.Equal(t, "*2 $4 2000 $4 1000", c.Do("HVALS", "h"))
}

func TestTransactionRunsInOrderAcrossShards(t *testing.T) {
	n := start(t, plain)
	writer := testkit.DialRESP(t, n.RESPAddr())
	reader := testkit.DialRESP(t, n.RESPAddr())
	keys := strings.Fields("a b c d e f g h")
	var group sync.WaitGroup
	group.Go(func() {
		for range 300 {
			writer.Send("MULTI\nINCR " + strings.Join(keys, "\nINCR ") + "\nEXEC\n")
			for range len(keys) + 2 {
				writer.Reply()
			}
		}
	})
	defer group.Wait()
	for counts := make([]int, len(keys)); counts[len(keys)-1] < 300; {
		for i := len(keys) - 1; i >= 0; i-- {
			words := strings.Fields(reader.Do("GET", keys[i]))
			counts[i], _ = strconv.Atoi(words[len(words)-1])
		}
		require.IsNonIncreasing(t, counts)
	}
	require.Contains(t, reader.Do("WATCH", "a"), "-ERR WATCH is not supported")
}

func TestAtomicOnlyRefusesAndChangesNothing(t *testing.T) {
	c := testkit.DialRESP(t, start(t, func(c *node.Config) { c.Gateway.AtomicOnly = true }).RESPAddr())
	require.Contains(t, c.Do("MSET", "a", "1", "b", "2"), "--resp-atomic-only")
	c.Send("MULTI\nSET a 1\nEXEC\n")
	require.Contains(t, c.Reply(), "--resp-atomic-only")
	c.Reply()
	require.Contains(t, c.Reply(), "-EXECABORT")
	require.Contains(t, c.Do("MULTI"), "--resp-atomic-only")
	require.Equal(t, ":0", c.Do("DBSIZE"))
	require.Equal(t, "+OK", c.Do("MSET", "a", "1"))
}
