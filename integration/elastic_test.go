//go:build !rdma

package integration

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// count increments a key until the function that it returns is called. No request may fail, and none count twice.
func (s *shell) count(c *client.Client) (stop func()) {
	var stopping atomic.Bool
	var counters errgroup.Group
	for key := range 4 {
		counters.Go(func() error {
			for want := int64(1); !stopping.Load(); want++ {
				if got, err := c.Incr(testkit.Context(s), []byte(strconv.Itoa(key)), 1); err != nil || got != want {
					return fmt.Errorf("counted %d for %d: %w", got, want, err)
				}
				time.Sleep(time.Millisecond) // to leave the cores to the cluster
			}
			return nil
		})
	}
	return func() {
		stopping.Store(true)
		require.NoError(s, counters.Wait())
	}
}

func TestGrowRestartAndShrinkUnderLoad(t *testing.T) {
	t.Parallel()
	s, ctx := newShell(t), testkit.Context(t)
	s.up("--nodes", "2", "--memory", "48MiB")
	c, cache, written := s.dial(), s.dial(client.WithKeyspace("cache")), entries("key", 2000)
	require.NoError(t, errors.Join(c.SetBatch(ctx, written), cache.SetBatch(ctx, written)))
	defer s.count(c)()
	holds := func(node string) bool {
		return slices.ContainsFunc(s.status().Shards, func(shard health.ShardStatus) bool {
			return slices.Contains(shard.Copies, node)
		})
	}

	s.refuses("--copies 1", "cluster", "drain", "node1")
	s.refuses("there is no node", "cluster", "drain", "node9")
	s.run("cluster", "up", "--nodes", "3")
	require.True(t, holds("node3"))
	var changed cluster.Keyspace
	s.report(&changed, "keyspace", "set", "default", "--copies", "3", "--memory", "64MiB")
	require.Equal(t, []int{3, 2, 4, 64 << 20},
		[]int{changed.Copies, changed.MinCopies, changed.Shards, int(changed.Memory)})
	s.refuses("never merged", "keyspace", "set", "default", "--shards", "2")
	s.refuses("need as many nodes", "keyspace", "set", "default", "--copies", "4")

	before := s.status()
	s.run("cluster", "restart")
	s.run("cluster", "ready")
	for i, node := range s.status().Nodes {
		require.NotEqual(t, before.Nodes[i].PID, node.PID)
	}

	s.run("cluster", "handover", "default", "0", "node3")
	require.Equal(t, "node3", s.status().Shards[0].Primary)
	s.refuses("no shard 9", "cluster", "handover", "default", "9", "node3")
	s.run("keyspace", "set", "default", "--copies", "2")
	s.run("cluster", "remove", "node1")
	s.run("cluster", "up")
	require.False(t, holds("node1"))
	require.Len(t, s.status().Nodes, 2)
	requireEntries(t, c, written)
	requireEntries(t, cache, written) // even its only copy has moved

	s.run("cluster", "admit", "node1")
	s.run("cluster", "up")
	require.True(t, holds("node1"))
}

func TestImportBackUpAndRestoreIntoAnotherSize(t *testing.T) {
	t.Parallel()
	from, to, ctx, dir := newShell(t), newShell(t), testkit.Context(t), t.TempDir()
	from.up()
	to.standalone(testkit.FreeAddr(t), "--resp", testkit.FreeAddr(t))
	file := func(name, text string) string {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		return filepath.Join(dir, name)
	}
	from.run("keyspace", "create", "people")
	bad := file("bad.csv", "id;name\r\n1;Ann\r\n2\r\n")
	from.refuses("line 3: it has 1 cells", "import", bad, "--key", "id", "-k", "people")
	require.Equal(t, 1, from.try("get", "1", "-k", "people").status)
	require.Contains(t, from.run("import", bad, "--key", "id", "-k", "people", "--skip-bad-rows", "--ttl", "1h"),
		"Loaded 1 row, and skipped 1")
	written := append(entries("key", 3000),
		client.Entry{Key: []byte("\xff=\n"), Value: bytes.Repeat([]byte{0, 255}, client.MaxValueSize/2)})
	require.NoError(t, from.dial().SetBatch(ctx, written))

	saved := filepath.Join(dir, "saved")
	from.run("backup", saved)
	whole, err := os.ReadFile(saved)
	require.NoError(t, err)
	to.refuses("cut short", "restore", file("cut", string(whole[:len(whole)-1])))
	require.Equal(t, 1, to.try("get", "key1").status)
	to.stdin = whole
	require.Contains(t, to.try("restore", "-").stderr, `"people" had 3 copies, and gets 1`)
	requireEntries(t, to.dial(), written)
	people := redis.NewClient(&redis.Options{Addr: to.status().Nodes[0].RESP, DB: 2})
	defer func() { require.NoError(t, people.Close()) }()
	require.Equal(t, map[string]string{"id": "1", "name": "Ann"}, people.HGetAll(ctx, "1").Val())
	require.Positive(t, people.TTL(ctx, "1").Val())

	for _, format := range []string{"csv", "tsv", "jsonl"} {
		to.run("keyspace", "create", format, "--durability", "none")
		to.stdin = []byte(from.run("export", "--format", format))
		to.run("import", "-", "-k", format)
		requireEntries(t, to.dial(client.WithKeyspace(format)), written)
	}
	to.run("keyspace", "create", "small", "--memory", "1MiB")
	to.refuses("keyspace full", "import", "-", "-k", "small")
	to.refuses("raise it with", "restore", saved, "-k", "default", "--as", "small", "--overwrite")
}

func TestPrimariesStayTogetherOnFewCoresUntilTheyAreSpread(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.env = []string{"GOMAXPROCS=2"}
	s.up()
	leaders := func() map[string]bool {
		nodes := map[string]bool{}
		for _, shard := range s.status().Shards {
			if shard.Keyspace == "default" {
				nodes[shard.Primary] = true
			}
		}
		return nodes
	}
	require.Len(t, leaders(), 1)
	require.Contains(t, s.run("cluster", "balance"), "One node leads")
	s.refuses("use spread or together", "cluster", "balance", "--primaries", "apart")
	s.run("cluster", "balance", "--primaries", "spread", "--wait")
	require.Len(t, leaders(), 3)
}
