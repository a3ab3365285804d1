package node_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/server/node"
	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

func TestFourWorkersEachOwnAShard(t *testing.T) {
	config := nodetest.Config(t)
	config.Admin = "127.0.0.1:0"
	n, ctx := nodetest.Start(t, config), testkit.Context(t)
	c := nodetest.Dial(t, n.Addr())
	for i := range 400 {
		require.NoError(t, c.Set(ctx, fmt.Append(nil, i), nil))
	}
	copies, err := n.Stats(ctx)
	require.NoError(t, err)
	items := map[int]int{}
	for _, c := range copies {
		if c.Keyspace == "default" {
			require.Positive(t, c.Items)
			items[c.Worker] += int(c.Items)
		}
	}
	require.Len(t, items, 4)
	require.Equal(t, 400, items[0]+items[1]+items[2]+items[3])

	for path, want := range map[string]string{"/healthz": "ok", "/readyz": "ok", "/copies": `"keyspace":"cache"`} {
		response, err := http.Get("http://" + n.AdminAddr() + path)
		require.NoError(t, err)
		body, _ := io.ReadAll(response.Body)
		require.NoError(t, response.Body.Close())
		require.Contains(t, string(body), want)
	}
}

func TestWorkerIsPinnedAndItsMemoryPlaced(t *testing.T) {
	config, core := nodetest.Config(t), cpu.Allowed()[len(cpu.Allowed())-1]
	config.Workers, config.Cores = 1, strconv.Itoa(core)
	require.NoError(t, nodetest.Dial(t, nodetest.Start(t, config).Addr()).Set(testkit.Context(t), []byte("key"), nil))

	threads, _ := filepath.Glob("/proc/self/task/*/status")
	pinned := 0
	for _, path := range threads {
		status, _ := os.ReadFile(path)
		pinned += strings.Count(string(status), fmt.Sprintf("Cpus_allowed_list:\t%d\n", core))
	}
	require.Positive(t, pinned)
	if maps, err := os.ReadFile("/proc/self/numa_maps"); err == nil { // a kernel without NUMA has nothing to place
		require.Contains(t, string(maps), fmt.Sprintf("prefer:%d file=/memfd:hydra", cpu.NUMANode(core)))
	}

	require.Nil(t, cpu.Spread([]int{0, 1}, 1), "two cores are too few to give one away")
	require.Equal(t, []int{1, 3, 5, 7}, cpu.Spread([]int{0, 1, 2, 3, 4, 5, 6, 7}, 4))
}

func TestBadSettingsAreRefused(t *testing.T) {
	running := nodetest.Config(t)
	n, stopped := nodetest.Start(t, running), nodetest.Config(t)
	stopped.Name = "first"
	require.NoError(t, nodetest.Start(t, stopped).Close())

	for want, change := range map[string]func(*node.Config){
		"choose another port with --listen": func(c *node.Config) { c.Listen = n.Addr() },
		"choose another port with --admin":  func(c *node.Config) { c.Admin = n.Addr() },
		"another process is using":          func(c *node.Config) { c.Data = running.Data },
		"belongs to the node first":         func(c *node.Config) { c.Data, c.Name = stopped.Data, "second" },
		"belongs to a standalone node": func(c *node.Config) {
			c.Data = stopped.Data
			c.ZooKeeper = testkit.FreeAddr(t)
		},
		"no answer from ZooKeeper": func(c *node.Config) {
			c.ZooKeeper = testkit.FreeAddr(t)
			c.StartTimeout = time.Millisecond
		},
		"cannot name a node": func(c *node.Config) { c.Name = "../up" },
		"unknown durability": func(c *node.Config) { c.Initial[0].Durability = "maybe" },
		"list one for each":  func(c *node.Config) { c.Cores = strconv.Itoa(cpu.Allowed()[0]) },
		"use 1 to 256":       func(c *node.Config) { c.Workers = 0 },
	} {
		config := nodetest.Config(t)
		change(&config)
		_, err := node.Start(testkit.Context(t), config)
		require.ErrorContains(t, err, want)
	}
}

func TestConnectionLimit(t *testing.T) {
	config := nodetest.Config(t)
	config.MaxConnections = 1
	n, ctx := nodetest.Start(t, config), testkit.Context(t)
	first, second := nodetest.Dial(t, n.Addr()), nodetest.Dial(t, n.Addr())
	require.NoError(t, first.Set(ctx, nil, nil))
	err := second.Set(ctx, nil, nil)
	require.ErrorIs(t, err, client.ErrUnavailable)
	require.ErrorContains(t, err, "--max-connections")
	require.NoError(t, first.Close())
	testkit.Until(t, "there is room again", func() bool { return second.Set(ctx, nil, nil) == nil })
}
