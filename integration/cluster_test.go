//go:build !rdma

package integration

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

func TestSyncSurvivesKillingEveryProcess(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.up("--durability", "sync")
	c, written, status := s.dial(), entries("key", 5000), s.status()
	require.NoError(t, c.SetBatch(testkit.Context(t), written))
	s.kill(status.Nodes[0].PID, status.Nodes[1].PID, status.Nodes[2].PID, status.Swat[0].PID, status.Swat[1].PID,
		status.ZooKeeper[0].PID)
	s.run("cluster", "up")
	requireEntries(t, c, written)
}

func TestAsyncKeepsAPrefixWhenEveryNodeIsKilled(t *testing.T) {
	t.Parallel()
	s, ctx := newShell(t), testkit.Context(t)
	s.up()
	s.run("keyspace", "create", "one", "--shards", "1")
	c, status := s.dial(client.WithKeyspace("one")), s.status()
	// More than a disk may be behind, so some must survive.
	var keys [][]byte
	for i := range 3000 {
		keys = append(keys, []byte(strconv.Itoa(i)))
		require.NoError(t, c.Set(ctx, keys[i], make([]byte, 4000)))
	}
	s.kill(status.Nodes[0].PID, status.Nodes[1].PID, status.Nodes[2].PID)
	s.run("cluster", "up")
	values, err := c.GetBatch(ctx, keys)
	require.NoError(t, err)
	missing := slices.IndexFunc(append(values, nil), func(value []byte) bool { return value == nil })
	require.Positive(t, missing)
	require.Equal(t, make([][]byte, len(keys)-missing), values[missing:])
}

func TestStatusHasItsFixedFieldsWhateverIsDown(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.up()
	check := func(healthy bool) {
		var raw map[string]any
		s.report(&raw, "cluster", "status")
		require.Equal(t, healthy, raw["healthy"])
		for list, fields := range map[string][]string{
			"zookeeper": {"addr", "pid"}, "swat": {"name", "pid", "leader"},
			"nodes":  {"name", "pid", "up", "addr", "resp", "admin", "data"},
			"shards": {"keyspace", "id", "epoch", "primary", "in_sync"},
		} {
			for _, field := range fields {
				require.Contains(t, raw[list].([]any)[0], field, list)
			}
		}
	}
	check(true)
	status := s.status()
	var remote map[string]any
	s.report(&remote, "cluster", "status", "--addr", status.Nodes[1].Addr)
	require.Equal(t, true, remote["healthy"])

	s.kill(status.Nodes[1].PID, status.Nodes[2].PID)
	testkit.Until(t, "a write is refused", func() bool { return s.try("set", "key", "value").status == 2 })
	testkit.Until(t, "it is clear why", func() bool {
		return assert.ObjectsAreEqual([]string{"node1"}, s.status().Shards[0].InSync)
	})
	s.refuses("its min-copies is 2", "set", "key", "value")
	s.kill(status.Nodes[0].PID)
	check(false)
}

func TestSmallClusterWarnsKeepsItsSettingsAndGrows(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	require.Contains(t, s.up("--nodes", "1", "--memory", "64MiB").stderr, "warning: with fewer than 3 nodes")
	s.run("set", "key", "value")
	s.refuses("keeps that", "cluster", "up", "--durability", "sync")
	s.refuses("cluster down", "cluster", "up", "--transport", "tcp")
	s.refuses("need as many nodes", "keyspace", "create", "wide", "--copies", "2")

	s.run("cluster", "up", "--nodes", "2")
	s.refuses("cluster remove NODE", "cluster", "up", "--nodes", "1")
	s.run("keyspace", "create", "wide", "--copies", "2")
	var keyspaces []cluster.Keyspace
	s.report(&keyspaces, "keyspace", "list")
	require.EqualValues(t, 64<<20, keyspaces[0].Memory)
	require.Equal(t, "value", s.run("get", "key"))

	mine := filepath.Join(s.dir, "notes.txt")
	require.NoError(t, os.WriteFile(mine, nil, 0o600))
	s.run("cluster", "destroy")
	left, _ := os.ReadDir(s.dir)
	require.Len(t, left, 1, "destroy deletes only what up has made")
}

func TestOneCopyCacheMovesAndLostDisksTakeAnOperator(t *testing.T) {
	t.Parallel()
	s, ctx := newShell(t), testkit.Context(t)
	s.up("--lease", "100ms")
	cache, cached := s.dial(client.WithKeyspace("cache")), entries("key", 100)
	require.NoError(t, cache.SetBatch(ctx, cached))
	s.kill(s.status().Nodes[1].PID)
	testkit.Until(t, "its shard has started empty elsewhere", func() bool { return cache.SetBatch(ctx, cached) == nil })
	requireEntries(t, cache, cached)

	s.run("set", "key", "value")
	s.run("cluster", "down")
	for _, node := range s.status().Nodes {
		require.NoError(t, os.RemoveAll(node.Data))
	}
	s.background("cluster", "up")
	testkit.Until(t, "the shards wait", func() bool {
		status := s.status()
		return len(status.Shards) > 0 && status.Shards[0].Primary == "" && status.Shards[1].Primary == "" &&
			status.Shards[2].Primary == ""
	})
	s.refuses("--accept-data-loss", "keyspace", "recover", "default")
	s.run("keyspace", "recover", "default", "--accept-data-loss")
	require.Equal(t, 1, s.try("get", "key").status)
}

// The steps are those of `hydractl cluster rebuild --help`, with a ZooKeeper that the cluster does not own.
func TestRebuildFromManifests(t *testing.T) {
	t.Parallel()
	s, ctx := newShell(t), testkit.Context(t)
	base, _ := strconv.Atoi(s.ports())
	server, err := local.UpZooKeeper(ctx, t.TempDir(), func(settings *local.Settings) { settings.BasePort = base })
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, server.Kill(testkit.Context(t))) })
	s.up("--zk", server.ZooKeeperHosts())
	c, written := s.dial(), entries("key", 1000)
	require.NoError(t, c.SetBatch(ctx, written))
	s.refuses("another process is using", "cluster", "manifest", s.status().Nodes[0].Data)
	s.run("cluster", "down")

	rebuild := []string{"cluster", "rebuild", "--zk", server.ZooKeeperHosts()}
	for i, node := range s.status().Nodes {
		path := filepath.Join(t.TempDir(), node.Name+".json")
		mark := []string{"", "\ufeff"}[i%2]
		require.NoError(t, os.WriteFile(path, []byte(mark+s.run("cluster", "manifest", node.Data)), 0o600))
		rebuild = append(rebuild, path)
	}
	s.refuses("nothing to rebuild", rebuild...)

	require.NoError(t, server.Kill(ctx))
	require.NoError(t, os.RemoveAll(filepath.Join(server.Dir, "zookeeper1", "version-2")))
	_, err = local.UpZooKeeper(ctx, server.Dir, func(*local.Settings) {})
	require.NoError(t, err)
	s.refuses("hydractl cluster rebuild", "cluster", "up")
	s.refuses("node3 holds a copy", rebuild[:len(rebuild)-1]...)
	s.run(rebuild...)
	s.run("cluster", "up")
	requireEntries(t, c, written)
}
