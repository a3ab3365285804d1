package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/server/node"
	"github.com/hydradb/hydradb/internal/sys/host/hosttest"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

func TestANodeThatRejoinsKeepsItsReserveAndTakesItsCopyOnceThereIsRoom(t *testing.T) {
	skipInShortRunOnRDMA(t)
	t.Parallel()
	const (
		limit    = 512 << 20
		ample    = 300 << 20
		critical = 90 << 20 // of a reserve of 128 MiB, and so far from exhausted
		keys     = 256      // they are more than a primary keeps of its log, so the node needs a snapshot
	)
	s, ctx := newShell(t), testkit.Context(t)
	s.up("--nodes", "2")
	roomy := s.status().Nodes[0]
	pod := hosttest.New(t)
	pod.Limit(limit, ample)
	core, logs := observer.New(zap.InfoLevel)
	config := nodetest.Config(t)
	config.Name = "small"
	config.Workers = 1
	config.HostRoot = pod.Root
	config.ZooKeeper = s.status().ZooKeeper[0].Addr
	config.Log = zap.New(core)
	small := nodetest.Start(t, config)
	s.run("keyspace", "create", "three", "--copies", "3", "--shards", "1", "--memory", "64MiB")
	require.NoError(t, control.At(roomy.Addr).Pin(ctx, "three", 0, roomy.Name))
	require.NoError(t, small.Close())

	c := nodetest.Dial(t, roomy.Addr, client.WithKeyspace("three"))
	for i := range keys {
		require.NoError(t, c.Set(ctx, fmt.Append(nil, i), make([]byte, 64<<10)))
	}
	// The node is not ready while it lacks a copy, so nodetest.Start would wait.
	restart := func() {
		restarted, err := node.Start(ctx, config)
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, restarted.Close()) })
		small = restarted
	}
	problems := func() string { return strings.Join(s.status().Problems, "\n") }
	items := func() (count int64) {
		copies, err := small.Stats(ctx)
		require.NoError(t, err)
		for _, held := range copies {
			count += held.Items
		}
		return count
	}

	pod.Limit(limit, critical)
	restart()
	testkit.Until(t, "status names the copy, the limit and the remedy", func() bool {
		return strings.Contains(problems(), "it has no room for a copy of shard 0 of three in the 512 MiB of memory")
	})
	require.Contains(t, problems(), "add memory or nodes, or delete keys")
	testkit.Until(t, "the part that came has been freed", func() bool { return items() == 0 })
	require.NoError(t, c.Set(ctx, []byte("meanwhile"), make([]byte, 64<<10)))
	require.NoError(t, small.Close(), "a copy that does not fit is no failure to store")
	require.Equal(t, 1, logs.FilterMessage("a copy does not fit into memory").Len())

	restart()
	testkit.Until(t, "it still does not fit", func() bool { return strings.Contains(problems(), "no room for a copy") })
	pod.Limit(limit, ample)
	testkit.Until(t, "it has caught up", func() bool { return s.status().Healthy })
	require.EqualValues(t, keys+1, items())
	require.Equal(t, 1, logs.FilterMessage("a copy that did not fit has been filled").Len())
}
