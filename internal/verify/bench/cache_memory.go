package bench

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/ops/control"
)

// watch calls look with the keyspace's usage, many times a second, for as long as work takes.
func (t *trial) watch(ctx context.Context, look func(client.Usage), work func() error) error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	for {
		usage, err := t.db.Usage(ctx)
		if err != nil {
			return errors.Join(err, <-done)
		}
		look(usage)
		select {
		case err := <-done:
			return err
		case <-time.After(10 * time.Millisecond):
		}
	}
}

func ofLimit(bytes int64, u client.Usage) float64 { return float64(bytes) / float64(u.LimitBytes) }

// resize fills a cache with small values, reads them so that the popular ones lie in every slab, and goes on
// with large values. At the end it deletes those.
func (r *cacheRun) resize(ctx context.Context) error {
	const small, large = 100, 100_000
	shape, err := r.holding(ctx, r.Keys*6/10, cacheShape{valueSize: small})
	if err != nil {
		return err
	}
	return r.try(ctx, shape, func(t *trial) error {
		if _, _, err := t.measure(ctx, append(writes(r.Keys), r.trace(100, r.Keys)...), r.Keys); err != nil {
			return err
		}
		fit := int(shape.memory / large)
		ops := Workload{100, true}.generate(4*fit, 40*fit, r.Seed)
		for i := range ops {
			ops[i] += operation(r.Keys)
		}
		var last client.Usage
		var peak int64
		look := func(u client.Usage) {
			last = u
			peak = max(peak, u.ResidentBytes)
		}
		t.valueSize = large
		began := time.Now()
		if err := t.watch(ctx, look, func() error {
			_, err := t.replay(ctx, "large values", ops)
			return err
		}); err != nil {
			return err
		}
		r.seconds("time with large values", time.Since(began))
		r.ratio("keys and values, of the limit", ofLimit(last.DataBytes, last))
		r.count("their average bytes", last.DataBytes/last.Items)
		r.ratio("resident memory, of the limit", ofLimit(last.ResidentBytes, last))
		r.ratio("its peak", ofLimit(peak, last))
		return t.empty(ctx)
	})
}

func (t *trial) empty(ctx context.Context) error {
	for key, err := range t.db.Keys(ctx) {
		if err := errors.Join(err, t.db.Delete(ctx, key)); err != nil {
			return err
		}
	}
	began := time.Now()
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute) // two of the longest leases
	defer cancel()
	err := control.Poll(ctx, func() (bool, error) {
		usage, err := t.db.Usage(ctx)
		const kept = 8 << 20
		return usage.ResidentBytes < max(usage.LimitBytes/10, kept), err
	})
	t.seconds("time from deleting all until nine tenths are given back", time.Since(began))
	return err
}

// hotKey has each caller overwrite one key and read it by message, which leases the version that it finds.
func (r *cacheRun) hotKey(ctx context.Context) error {
	return r.try(ctx, cacheShape{memory: 64 << 20, shards: 1, valueSize: 1000}, func(t *trial) error {
		var last client.Usage
		var peak int64
		var early uint64
		look := func(u client.Usage) {
			last = u
			peak = max(peak, u.ResidentBytes)
			if ofLimit(peak, u) < 0.99 {
				early = u.LeaseBreaches
			}
		}
		var gets int64
		ops := make([]operation, 100*stride)
		for i := 0; i < len(ops); i += 2 {
			ops[i] = update
		}
		err := t.watch(ctx, look, func() error {
			for began := time.Now(); time.Since(began) < r.HotTime; {
				got, err := t.replay(ctx, "overwriting", ops)
				gets += got.gets
				if err != nil {
					return err
				}
			}
			return nil
		})
		r.count("overwrites", gets)
		r.ratio("peak resident memory, of the limit", ofLimit(peak, last))
		r.count("leases breached below the limit", int64(early))
		r.count("leases breached at the limit", int64(last.LeaseBreaches-early))
		return err
	}, client.WithPointerCache(0), client.WithTwoReadPath(false))
}

// loaded runs a trial on a cache that holds all keys.
func (r *cacheRun) loaded(ctx context.Context, run func(*trial) error) error {
	const bytesPerKey = 1 << 10
	return r.try(ctx, cacheShape{memory: uint64(r.Keys) * bytesPerKey, valueSize: smallValue}, func(t *trial) error {
		if _, err := t.replay(ctx, "load", writes(r.Keys)); err != nil {
			return err
		}
		return run(t)
	}, client.WithPointerCache(0))
}

func (r *cacheRun) sharing(ctx context.Context) error {
	const processes = 8
	return r.loaded(ctx, func(t *trial) error {
		for _, way := range []string{"private", "shared"} {
			r.Progress("sharing, "+way, 0, 1)
			var results [processes]*Result
			group, ctx := errgroup.WithContext(ctx)
			for i := range results {
				group.Go(func() (err error) {
					results[i], err = r.Process(ctx, t.keyspace, Workload{95, true}, r.Seed+uint64(i), way == "shared")
					return err
				})
			}
			if err := group.Wait(); err != nil {
				return err
			}
			var invalid, reported uint64
			for _, result := range results {
				invalid = invalid + result.Client.InvalidPointers
				reported = reported + result.Client.ReportedKeys
			}
			r.count("invalid reads of eight processes with "+way+" pointers", int64(invalid))
			r.count("keys in their reports", int64(reported))
		}
		usage, err := t.db.Usage(ctx)
		r.count("leases breached below the limit", int64(usage.LeaseBreaches))
		return err
	})
}

// reporting compares GETs with and without reports, in turns.
func (r *cacheRun) reporting(ctx context.Context) error {
	const rounds = 7
	return r.loaded(ctx, func(t *trial) error {
		for _, w := range []Workload{{100, true}, {100, false}} {
			var rates, latencies []float64
			for range rounds {
				var results [2]Result
				for i := range results {
					c := Config{Load: Load{Records: r.Keys, ValueSize: smallValue, Callers: 1, Progress: r.Progress}, Ops: 3 * r.Keys, Seed: r.Seed}
					c.Dial = func(ctx context.Context) (*client.Client, error) {
						return t.dial(ctx, client.WithAccessReports(i == 0))
					}
					var err error
					results[i], err = c.run(ctx, w)
					if err != nil {
						return err
					}
				}
				rates = append(rates, results[0].OpsPerSecond/results[1].OpsPerSecond)
				latencies = append(latencies, results[0].Get.P50/results[1].Get.P50)
			}
			r.ratio(w.String()+": GETs per second, of those without reports", Median(rates))
			r.ratio(w.String()+": median latency, of that without reports", Median(latencies))
		}
		return nil
	})
}
