//go:build !rdma

package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/internal/verify/testkit"
	"github.com/hydradb/hydradb/swat"
)

// snapshot copies a folder of the cluster, while the process that uses it stands still, and returns the copy's name.
func (s *shell) snapshot(name string, pid int) string {
	require.NoError(s, syscall.Kill(pid, syscall.SIGSTOP))
	output, err := exec.Command("cp", "-a", filepath.Join(s.dir, name),
		filepath.Join(s.dir, name+".copy")).CombinedOutput()
	require.NoError(s, syscall.Kill(pid, syscall.SIGCONT))
	require.NoError(s, err, "%s", output)
	return name + ".copy"
}

// swap exchanges two folders of the cluster.
func (s *shell) swap(a, b string) {
	for _, move := range [][2]string{{a, "swapping"}, {b, a}, {"swapping", b}} {
		require.NoError(s, os.Rename(filepath.Join(s.dir, move[0]), filepath.Join(s.dir, move[1])))
	}
}

func (s *shell) look() *cluster.View {
	z := swat.ZooKeeper{Hosts: s.status().ZooKeeper[0].Addr, SessionTimeout: time.Minute, Log: zap.NewNop()}
	view, err := swat.Look(testkit.Context(s), z)
	require.NoError(s, err)
	return view
}

// untilWatermarksRise calls change until every node has published two more counts, one of which is thus of a change.
func (s *shell) untilWatermarksRise(change func()) {
	before := s.look()
	testkit.Until(s, "the watermarks rise", func() bool {
		change()
		now := s.look()
		return !slices.ContainsFunc(now.Nodes, func(n cluster.Node) bool {
			return now.Watermarks[n.Disk] < before.Watermarks[n.Disk]+2
		})
	})
}

func (s *shell) untilProblem(saying string) {
	testkit.Until(s, "status says: "+saying, func() bool {
		return strings.Contains(strings.Join(s.status().Problems, "\n"), saying)
	})
}

// exchangeZooKeeper restarts ZooKeeper on its other folder, under whatever else runs.
func (s *shell) exchangeZooKeeper(other string) {
	s.kill(s.status().ZooKeeper[0].PID)
	testkit.Until(s, "ZooKeeper has ended", func() bool { return s.status().ZooKeeper[0].PID == 0 })
	s.swap("zookeeper1", other)
	c, err := local.Open(s.dir)
	require.NoError(s, err)
	require.NoError(s, c.StartZooKeeper(testkit.Context(s)))
}

func TestZooKeeperFromThePast(t *testing.T) {
	t.Parallel()
	s, ctx := newShell(t), testkit.Context(t)
	s.up()
	s.run("keyspace", "create", "memory", "--durability", "none")
	s.refuses("nothing to rebuild", "cluster", "rebuild")
	other := s.snapshot("zookeeper1", s.status().ZooKeeper[0].PID)

	s.run("keyspace", "create", "orders", "--copies", "1", "--durability", "sync")
	written := entries("order", 300)
	orders, memory := s.dial(client.WithKeyspace("orders")), s.dial(client.WithKeyspace("memory"))
	require.NoError(t, memory.SetBatch(ctx, written))
	s.untilWatermarksRise(func() { require.NoError(t, orders.SetBatch(ctx, written)) })

	// Running nodes stop serving, and keep even what is only in memory.
	s.exchangeZooKeeper(other)
	for _, node := range s.status().Nodes {
		s.untilProblem(node.Name + ": " + cluster.ErrZooKeeperBehind.Error())
	}
	s.refuses("from the past", "get", "-k", "orders", "order1", "--timeout", "1s")
	s.refuses("from the past", "keyspace", "create", "payments")
	s.exchangeZooKeeper(other)
	testkit.Until(t, "the cluster is healthy", func() bool { return s.status().Healthy })
	requireEntries(t, memory, written)

	// Nodes do not start on it, until it has been rebuilt.
	s.run("cluster", "down")
	s.swap("zookeeper1", other)
	s.refuses("hydractl cluster rebuild", "cluster", "up")
	require.NotEmpty(t, s.look().Catalog.Ahead)
	s.run("cluster", "rebuild")
	require.Empty(t, s.look().Catalog.Ahead)
	requireEntries(t, orders, written)
	s.run("keyspace", "create", "payments")
	require.Equal(t, 1, s.try("get", "-k", "payments", "order1").status)
}

func TestFolderFromThePast(t *testing.T) {
	t.Parallel()
	s, ctx := newShell(t), testkit.Context(t)
	s.up("--durability", "sync")
	s.run("keyspace", "create", "single", "--copies", "1", "--shards", "3", "--durability", "sync")
	store, single := s.dial(), s.dial(client.WithKeyspace("single"))
	old, current := entries("old", 300), entries("current", 300)
	require.NoError(t, single.SetBatch(ctx, old))
	status := s.status()
	other := s.snapshot("node1", status.Nodes[0].PID)
	s.untilWatermarksRise(func() { require.NoError(t, store.SetBatch(ctx, current)) })
	require.NoError(t, single.SetBatch(ctx, current))

	// Neither a copy of a node's folder nor one of the whole cluster's harms the original.
	twin := filepath.Join(s.dir, s.snapshot("node2", status.Nodes[1].PID))
	s.refuses("another running node has this name", "node", "--zk", status.ZooKeeper[0].Addr,
		"--data", twin, "--listen", testkit.FreeAddr(t), "--start-timeout", "3s")
	copied := newShell(t)
	require.NoError(t, os.CopyFS(filepath.Join(copied.dir, "run"), os.DirFS(filepath.Join(s.dir, "run"))))
	require.NoError(t, exec.Command("cp", filepath.Join(s.dir, "cluster.json"), copied.dir).Run())
	copied.run("cluster", "down")
	pids := func(status health.Status) []int {
		return []int{status.Nodes[0].PID, status.Nodes[1].PID, status.Nodes[2].PID}
	}
	require.Equal(t, pids(status), pids(s.status()))

	// The copy is from the same epochs. The shards with other copies lose nothing, and the one without waits.
	s.run("cluster", "down")
	s.swap("node1", other)
	stopUp := s.background("cluster", "up")
	s.untilProblem("has been put back to an earlier state")
	_ = stopUp(syscall.SIGINT)
	requireEntries(t, store, current)
	s.run("cluster", "down")
	s.swap("node1", other)
	s.run("cluster", "up")
	requireEntries(t, single, slices.Concat(old, current))
	requireEntries(t, store, current)

	// An operator can choose the past, which has not been erased.
	s.run("cluster", "down")
	s.swap("node1", other)
	stopUp = s.background("cluster", "up")
	testkit.Until(t, "only the one shard waits", func() bool {
		now := s.status()
		waiting := slices.DeleteFunc(now.Shards, func(shard health.ShardStatus) bool { return shard.Serving })
		return len(waiting) == 1 && now.Nodes[0].Up && waiting[0].Primary == ""
	})
	s.run("keyspace", "recover", "single", "--accept-data-loss")
	_ = stopUp(syscall.SIGINT)
	requireEntries(t, single, old)
}
