package integration

import (
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/verify/bench"
	"github.com/hydradb/hydradb/internal/verify/testkit"
	"github.com/hydradb/hydradb/verbs"
)

func TestFailoverAndRestarts(t *testing.T) {
	testkit.EachProvider(t, func(t *testing.T, provider verbs.Provider) {
		s, ctx, records := newShell(t), testkit.Context(t), 20_000
		workers := "4"
		if testkit.OnRDMA() {
			records, workers = 2000, "1"
		} else if provider == verbs.SHM {
			s.program = variant(t, "-race")
		}
		// A kill is noticed by its reset. With one node down, a stall mistaken for silence would stop the writes.
		s.up("--transport", provider.String(), "--workers", workers, "--silence", "10s")
		c, loaded := s.dial(), entries("key", records)
		require.NoError(t, c.SetBatch(ctx, loaded))

		var stop atomic.Bool
		var counted atomic.Int64
		var counters sync.WaitGroup
		for i := range 8 {
			counters.Go(func() {
				for want := int64(1); !stop.Load(); want++ {
					sum, err := c.Incr(ctx, fmt.Append(nil, "counter", i), 1)
					if !assert.NoError(t, err) || !assert.Equal(t, want, sum, "each increment is applied once") {
						return
					}
					counted.Add(1)
				}
			})
		}
		countOn := func() {
			from := counted.Load()
			testkit.Until(t, "the counters go on", func() bool { return counted.Load() > from+100 || t.Failed() })
		}
		countOn()
		s.kill(s.status().Nodes[0].PID)
		requireEntries(t, c, loaded)
		countOn()
		stop.Store(true)
		counters.Wait()
		require.False(t, s.status().Healthy)

		more := entries("more", records)
		require.NoError(t, c.SetBatch(ctx, more))
		s.run("cluster", "up")
		status := s.status()
		require.True(t, status.Healthy)
		for _, shard := range status.Shards {
			require.ElementsMatch(t, shard.Copies, shard.InSync)
		}

		s.run("cluster", "down")
		require.False(t, s.status().Nodes[0].Up)
		s.run("cluster", "up")
		requireEntries(t, c, slices.Concat(loaded, more))
		require.Len(t, c.Stats().ByProvider, 1)
		require.Contains(t, c.Stats().ByProvider, provider.String())
	})
}

func TestReadsAreOneSided(t *testing.T) {
	s, transport, records := newShell(t), "shm", 50_000
	if testkit.OnRDMA() {
		transport, records = "rdma", 3000
	}
	s.up("--transport", transport)
	var report bench.Report
	s.report(&report, "bench", "--records", strconv.Itoa(records), "--callers", "8", "--timeout", "1m",
		"--workloads", "zipf-100,uniform-100,zipf-90")
	for _, result := range report.Workloads {
		t.Logf("%s over %s: %.2f%% one-sided, %.1f%% by pointer", result.Workload, transport, 100*result.OneSidedShare,
			100*result.PointerShare)
		require.Zero(t, result.Misses)
		require.Equal(t, result.Client.Reads, result.Client.ByProvider[transport])
	}
	require.Greater(t, min(report.Workloads[0].OneSidedShare, report.Workloads[1].OneSidedShare), 0.95)
	require.Greater(t, report.Workloads[0].PointerShare, 0.5)
}
