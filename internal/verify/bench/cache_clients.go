package bench

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/hydradb/hydradb/client"
)

// withLoadedCache is like withCache, for a cache that holds all keys. Its own client keeps no pointers, so that the
// clients under test find none to share.
func withLoadedCache(ctx context.Context, r *cacheRun, use func(*testCache) error) error {
	const bytesPerKey = 1 << 10
	spec := cacheSpec{
		memory:    uint64(r.Keys) * bytesPerKey,
		valueSize: smallValue,
		options:   []client.Option{client.WithPointerCache(0)},
	}
	return r.withCache(ctx, spec, func(c *testCache) error {
		if _, err := c.replay(ctx, "load", writes(r.Keys)); err != nil {
			return err
		}
		return use(c)
	})
}

// measurePointerSharing compares processes that keep their remote pointers to themselves with those that share them.
func measurePointerSharing(ctx context.Context, r *cacheRun) error {
	return withLoadedCache(ctx, r, func(c *testCache) error {
		for _, way := range []string{"private", "shared"} {
			r.Progress("sharing, "+way, 0, 1)
			results, err := runProcesses(ctx, r, c.keyspace, way == "shared")
			if err != nil {
				return err
			}
			var invalid, reported uint64
			for _, result := range results {
				invalid += result.Client.InvalidPointers
				reported += result.Client.ReportedKeys
			}
			r.noteCount("invalid reads of eight processes with "+way+" pointers", int64(invalid))
			r.noteCount("keys in their reports", int64(reported))
		}
		usage, err := c.db.Usage(ctx)
		r.noteCount("leases breached below the limit", int64(usage.LeaseBreaches))
		return err
	})
}

// runProcesses runs eight client processes at once, each with its own seed.
func runProcesses(ctx context.Context, r *cacheRun, keyspace string, sharing bool) ([]*Result, error) {
	const processes = 8
	workload := Workload{GetPercent: 95, Zipfian: true}
	results := make([]*Result, processes)
	group, ctx := errgroup.WithContext(ctx)
	for i := range results {
		group.Go(func() (err error) {
			results[i], err = r.Process(ctx, keyspace, workload, r.Seed+uint64(i), sharing)
			return err
		})
	}
	err := group.Wait()
	return results, err
}

// measureReporting finds what access reports cost a reader.
func measureReporting(ctx context.Context, r *cacheRun) error {
	return withLoadedCache(ctx, r, func(c *testCache) error {
		for _, zipfian := range []bool{true, false} {
			if err := compareReporting(ctx, r, c, Workload{GetPercent: 100, Zipfian: zipfian}); err != nil {
				return err
			}
		}
		return nil
	})
}

// compareReporting runs a workload with and without reports in turns, since the machine's speed drifts.
func compareReporting(ctx context.Context, r *cacheRun, c *testCache, w Workload) error {
	const rounds = 7
	run := func(reports bool) (Result, error) {
		config := Config{
			Load: Load{Records: r.Keys, ValueSize: smallValue, Callers: 1, Progress: r.Progress},
			Dial: func(ctx context.Context) (*client.Client, error) {
				return c.dial(ctx, client.WithAccessReports(reports))
			},
			Ops:  3 * r.Keys,
			Seed: r.Seed,
		}
		return config.run(ctx, w)
	}

	var rates, latencies []float64
	for range rounds {
		with, err := run(true)
		if err != nil {
			return err
		}
		without, err := run(false)
		if err != nil {
			return err
		}
		rates = append(rates, with.OpsPerSecond/without.OpsPerSecond)
		latencies = append(latencies, with.Get.P50/without.Get.P50)
	}
	r.noteRatio(w.String()+": GETs per second, of those without reports", Median(rates))
	r.noteRatio(w.String()+": median latency, of that without reports", Median(latencies))
	return nil
}
