package node_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/ops/doctor"
	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/internal/server/node"
	"github.com/hydradb/hydradb/internal/sys/host/hosttest"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// What is available of a limit of 512 MiB, whose reserve is 128 MiB.
const (
	podLimit        = 512 << 20
	ampleMemory     = 300 << 20
	lowMemory       = 140 << 20
	shortMemory     = 120 << 20
	exhaustedMemory = 10 << 20
)

// podConfig is that of a node in a cgroup whose memory the test makes up.
func podConfig(t *testing.T) (node.Config, *hosttest.Host) {
	pod := hosttest.New(t)
	pod.Limit(podLimit, ampleMemory)
	config := nodetest.Config(t)
	config.Workers = 1
	config.HostRoot = pod.Root
	config.Admin = "127.0.0.1:0"
	config.RESP = "127.0.0.1:0"
	return config, pod
}

func hostStatus(t *testing.T, n *node.Node) *health.Status {
	survey, err := control.At(n.Addr()).Look(testkit.Context(t))
	require.NoError(t, err)
	status := survey.Status()
	status.Judge(true)
	return status
}

func fillKeys(t *testing.T, c *client.Client, count, size int) {
	for i := range count {
		require.NoError(t, c.Set(testkit.Context(t), fmt.Append(nil, "key", i), make([]byte, size)))
	}
}

func TestAStoreStopsGrowingNearTheHostsLimitAndRecovers(t *testing.T) {
	t.Parallel()
	config, pod := podConfig(t)
	n := nodetest.Start(t, config)
	c, ctx, value := nodetest.Dial(t, n.Addr()), testkit.Context(t), make([]byte, 1000)
	fillKeys(t, c, 10, len(value))

	pod.Limit(podLimit, shortMemory)
	added := 0
	refused := func() bool {
		added++
		return errors.Is(c.Set(ctx, fmt.Append(nil, "new", added), value), client.ErrFull)
	}
	testkit.Until(t, "growth is refused", refused)
	require.ErrorContains(t, c.Set(ctx, []byte("new"), value), "512 MiB of memory")
	require.Regexp(t, "^-OOM .*512 MiB of memory", testkit.DialRESP(t, n.RESPAddr()).Do("SET", "new", string(value)))
	problems := strings.Join(hostStatus(t, n).Problems, "")
	require.Contains(t, problems, "512 MiB of memory that the host gives the cgroup /pod")

	// A new view gives each copy its keyspace's limit again.
	_, err := control.At(n.Addr()).Alter(ctx, cluster.Keyspace{Name: "default", Memory: 2 << 30})
	require.NoError(t, err)
	testkit.Until(t, "growth is still refused", refused)

	require.NoError(t, c.Set(ctx, []byte("key0"), value))
	require.NoError(t, c.Delete(ctx, []byte("key1")))
	_, err = c.Get(ctx, []byte("key2"))
	require.NoError(t, err)

	response, err := http.Get("http://" + n.AdminAddr() + "/metrics")
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	metrics, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	require.Contains(t, string(metrics), "hydra_host_stores_stopped 1\n")
	require.Contains(t, string(metrics), `hydra_host_memory_available_bytes{of="/pod"} 1.2582912e+08`)

	pod.Limit(podLimit, ampleMemory)
	testkit.Until(t, "the store grows", func() bool { return c.Set(ctx, []byte("large"), make([]byte, 1<<20)) == nil })
	require.True(t, hostStatus(t, n).Healthy)
}

func TestLargeOverwritesStopWhileTheHostsMemoryIsExhausted(t *testing.T) {
	t.Parallel()
	config, pod := podConfig(t)
	c, ctx := nodetest.Dial(t, nodetest.Start(t, config).Addr()), testkit.Context(t)
	fillKeys(t, c, 2, 64<<10)
	overwrite := func() error { return c.Set(ctx, []byte("key0"), make([]byte, 64<<10)) }

	pod.Limit(podLimit, exhaustedMemory)
	testkit.Until(t, "they are refused", func() bool { return errors.Is(overwrite(), client.ErrFull) })
	require.ErrorContains(t, overwrite(), "512 MiB of memory")
	require.NoError(t, c.Delete(ctx, []byte("key1")))

	pod.Limit(podLimit, shortMemory)
	testkit.Until(t, "they go on", func() bool { return overwrite() == nil })
}

func TestACacheGivesWayBeforeAStoreIsRefused(t *testing.T) {
	t.Parallel()
	config, pod := podConfig(t)
	n := nodetest.Start(t, config)
	cache := nodetest.Dial(t, n.Addr(), client.WithKeyspace("cache"))
	fillKeys(t, cache, 400, 30<<10)

	pod.Limit(podLimit, lowMemory)
	testkit.Until(t, "the cache has given memory back", func() bool {
		copies, err := n.Stats(testkit.Context(t))
		require.NoError(t, err)
		resident := int64(0)
		for _, c := range copies {
			resident += c.ResidentBytes
		}
		return resident < 9<<20
	})
	fillKeys(t, cache, 100, 30<<10)
	fillKeys(t, nodetest.Dial(t, n.Addr()), 100, 30<<10)
	status := hostStatus(t, n)
	require.True(t, status.Healthy)
	require.Contains(t, strings.Join(status.Warnings, ""), "its caches cannot grow")
}

func TestKeyspacesBeyondTheHostOrBelowTheirDataAreWarnedOf(t *testing.T) {
	t.Parallel()
	config, pod := podConfig(t)
	config.Initial = cluster.InitialKeyspaces(cluster.Async, 100<<20, cluster.DefaultLease)
	n := nodetest.Start(t, config)
	fillKeys(t, nodetest.Dial(t, n.Addr()), 10, 200<<10)
	require.Empty(t, hostStatus(t, n).Warnings)

	for memory, warning := range map[uint64]string{
		400 << 20: "may take 500 MiB, and there is room for 384 MiB at most",
		1 << 20:   "the store default has shards that hold more than their part of its 1.0 MiB",
	} {
		view, err := control.At(n.Addr()).Alter(testkit.Context(t), cluster.Keyspace{Name: "default", Memory: memory})
		require.NoError(t, err)
		warnings := health.Measure(testkit.Context(t), control.At().Caller, view).MemoryWarnings()
		require.Len(t, warnings, 1)
		require.Contains(t, warnings[0], warning)
		require.Equal(t, warnings, hostStatus(t, n).Warnings)
	}
	require.Equal(t, doctor.OK, doctor.Memory(pod.Root, 300<<20, nil).Verdict)
	require.Equal(t, doctor.Warning, doctor.Memory(pod.Root, 1<<30, nil).Verdict)
}

func TestANodeThatCannotLoadItsDataSaysSo(t *testing.T) {
	t.Parallel()
	config, pod := podConfig(t)
	n := nodetest.Start(t, config)
	fillKeys(t, nodetest.Dial(t, n.Addr()), 8, 256<<10)
	require.NoError(t, n.Close())

	pod.Limit(podLimit, exhaustedMemory)
	_, err := node.Start(testkit.Context(t), config)
	require.ErrorContains(t, err, "does not fit into the 512 MiB of memory")

	pod.Limit(podLimit, shortMemory)
	_, err = nodetest.Dial(t, nodetest.Start(t, config).Addr()).Get(testkit.Context(t), []byte("key7"))
	require.NoError(t, err)
}
