package bench

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/ops/control"
)

// usageLog keeps what matters of a series of looks at a cache's usage.
type usageLog struct {
	last         client.Usage
	peakResident int64
	// earlyBreaches are the item leases that were breached before the memory first came near the limit.
	earlyBreaches uint64
}

func (l *usageLog) add(usage client.Usage) {
	l.last = usage
	l.peakResident = max(l.peakResident, usage.ResidentBytes)
	if l.ofLimit(l.peakResident) < 0.99 {
		l.earlyBreaches = usage.LeaseBreaches
	}
}

// ofLimit returns a number of bytes as a share of the cache's limit.
func (l *usageLog) ofLimit(bytes int64) float64 { return float64(bytes) / float64(l.last.LimitBytes) }

// measureResize finds whether memory passes from one size of values to another. It fills a cache with small values,
// reads them so that the popular ones lie in every slab, and goes on with large values. At the end it deletes those.
func measureResize(ctx context.Context, r *cacheRun) error {
	const (
		small = 100
		large = 100_000
	)
	spec, err := r.sizedFor(ctx, r.Keys*6/10, cacheSpec{valueSize: small})
	if err != nil {
		return err
	}
	return r.withCache(ctx, spec, func(c *testCache) error {
		smallOps := slices.Concat(writes(r.Keys), r.trace(100, r.Keys))
		if _, _, err := c.measure(ctx, smallOps, r.Keys); err != nil {
			return err
		}

		fit := int(spec.memory / large)
		largeOps := zipfianReads(r.Keys, 4*fit, 40*fit, r.Seed)
		c.valueSize = large
		var log usageLog
		began := time.Now()
		err := c.watchUsage(ctx, log.add, func() error {
			_, err := c.replay(ctx, "large values", largeOps)
			return err
		})
		if err != nil {
			return err
		}
		r.noteTime("time with large values", time.Since(began))
		r.noteRatio("keys and values, of the limit", log.ofLimit(log.last.DataBytes))
		r.noteCount("their average bytes", log.last.DataBytes/log.last.Items)
		r.noteRatio("resident memory, of the limit", log.ofLimit(log.last.ResidentBytes))
		r.noteRatio("its peak", log.ofLimit(log.peakResident))
		return measureEmptying(ctx, r, c)
	})
}

// measureEmptying deletes all keys, and waits until the system has got most of the memory back.
func measureEmptying(ctx context.Context, r *cacheRun, c *testCache) error {
	const (
		alwaysKept = 8 << 20
		patience   = 2 * time.Minute // about twice the longest item lease
	)
	for key, listErr := range c.db.Keys(ctx) {
		deleteErr := c.db.Delete(ctx, key)
		if err := errors.Join(listErr, deleteErr); err != nil {
			return err
		}
	}
	began := time.Now()
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err := control.Poll(ctx, func() (bool, error) {
		usage, err := c.db.Usage(ctx)
		return usage.ResidentBytes < max(usage.LimitBytes/10, alwaysKept), err
	})
	r.noteTime("time from deleting all until nine tenths are given back", time.Since(began))
	return err
}

// measureHotKey has each caller overwrite one key and read it by message. Each such read leases the version that it
// finds, so the dead versions pile up until the cache is at its limit.
func measureHotKey(ctx context.Context, r *cacheRun) error {
	spec := cacheSpec{
		memory:    64 << 20,
		shards:    1,
		valueSize: 1000,
		options:   []client.Option{client.WithPointerCache(0), client.WithTwoReadPath(false)},
	}
	const hotKey operation = 0
	ops := slices.Repeat([]operation{hotKey | update, hotKey}, 50*pieceOps)

	return r.withCache(ctx, spec, func(c *testCache) error {
		var log usageLog
		var overwrites int64
		err := c.watchUsage(ctx, log.add, func() error {
			began := time.Now()
			for time.Since(began) < r.HotTime {
				got, err := c.replay(ctx, "overwriting", ops)
				overwrites += got.gets // There is one for each GET.
				if err != nil {
					return err
				}
			}
			return nil
		})
		r.noteCount("overwrites", overwrites)
		r.noteRatio("peak resident memory, of the limit", log.ofLimit(log.peakResident))
		r.noteCount("leases breached below the limit", int64(log.earlyBreaches))
		r.noteCount("leases breached at the limit", int64(log.last.LeaseBreaches-log.earlyBreaches))
		return err
	})
}
