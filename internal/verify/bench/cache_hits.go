package bench

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

const smallValue = 32

func measureSmallCache(ctx context.Context, r *cacheRun) error { return measureHits(ctx, r, r.Keys/80) }

func measureLargeCache(ctx context.Context, r *cacheRun) error { return measureHits(ctx, r, r.Keys/8) }

// measureHits compares the default eviction with LRU and with the best possible, in a cache for a number of items.
func measureHits(ctx context.Context, r *cacheRun, items int) error {
	spec, err := r.sizedFor(ctx, items, cacheSpec{valueSize: smallValue})
	if err != nil {
		return err
	}
	warmUp := max(r.Keys, 32*items)
	ops := r.trace(100, warmUp+2*r.Keys)
	err = r.withCache(ctx, spec, func(c *testCache) error {
		got, held, err := c.measure(ctx, ops, warmUp)
		if err != nil {
			return err
		}
		lru := exactLRU(held).replay(ops, warmUp, noCost)
		r.noteRatio("share of the keys that the cache holds", float64(held)/float64(r.Keys))
		r.noteRatio("hit ratio", got.hitRatio())
		r.noteRatio("hit ratio of exact LRU", lru.hitRatio())
		r.noteRatio("hit ratio of the best fixed choice", newZipf(r.Keys)[held-1])
		if err := measureAfterScan(ctx, r, c); err != nil {
			return err
		}
		return measureNewHotSet(ctx, r, c, got.hitRatio())
	})
	if err != nil {
		return err
	}

	spec.options = []client.Option{client.WithAccessReports(false)}
	return r.withCache(ctx, spec, func(c *testCache) error {
		got, _, err := c.measure(ctx, ops, warmUp)
		r.noteRatio("hit ratio with reports off", got.hitRatio())
		return err
	})
}

// sampleGets is over how many GETs a hit ratio is taken while it changes.
func sampleGets(r *cacheRun) int { return r.Keys / 10 }

// measureAfterScan reads as many unknown keys as there are known ones, once each. That should not flush the cache.
func measureAfterScan(ctx context.Context, r *cacheRun, c *testCache) error {
	if _, err := c.replay(ctx, "scan", reads(r.Keys, 2*r.Keys)); err != nil {
		return err
	}
	got, err := c.replay(ctx, "after the scan", zipfianReads(0, r.Keys, sampleGets(r), ^r.Seed))
	if err != nil {
		return err
	}
	r.noteRatio("hit ratio right after a scan", got.hitRatio())
	return nil
}

// measureNewHotSet moves the workload to other keys, and goes on until the hit ratio is nearly what it was before.
func measureNewHotSet(ctx context.Context, r *cacheRun, c *testCache, before float64) error {
	const (
		nearEnough = 0.02
		patience   = 10 * time.Minute
	)
	began := time.Now()
	var gets int64
	for sample := uint64(1); ; sample++ {
		if time.Since(began) > patience {
			return errors.New("the hit ratio has not come back with the new hot set")
		}
		got, err := c.replay(ctx, "new hot set", zipfianReads(2*r.Keys, r.Keys, sampleGets(r), r.Seed+sample))
		if err != nil {
			return err
		}
		gets += got.gets
		if got.hitRatio() >= before-nearEnough {
			break
		}
	}
	r.noteCount("GETs of a new hot set until within 2 points", gets)
	r.noteTime("time for those", time.Since(began))
	return nil
}

// measureRecency compares eviction by recency with the exact LRU that it approximates.
func measureRecency(ctx context.Context, r *cacheRun) error {
	spec, err := r.sizedFor(ctx, r.Keys/8, cacheSpec{eviction: cluster.Recency, valueSize: smallValue})
	if err != nil {
		return err
	}
	warmUp := 2 * r.Keys
	ops := r.trace(100, warmUp+2*r.Keys)
	return r.withCache(ctx, spec, func(c *testCache) error {
		got, held, err := c.measure(ctx, ops, warmUp)
		if err != nil {
			return err
		}
		lru := exactLRU(held).replay(ops, warmUp, noCost)
		r.noteRatio("hit ratio", got.hitRatio())
		r.noteRatio("hit ratio of exact LRU", lru.hitRatio())
		r.noteCount("pointers dropped behind the bar", int64(c.db.Stats().ExpiredPointers))
		r.noteCount("invalid pointers followed", int64(c.db.Stats().InvalidPointers))
		return nil
	})
}

// measureOneSidedShare finds how many reads the server does not see, with and without the two-read path.
func measureOneSidedShare(ctx context.Context, r *cacheRun) error {
	spec, err := r.sizedFor(ctx, r.Keys/8, cacheSpec{valueSize: smallValue})
	if err != nil {
		return err
	}
	warmUp := 3 * r.Keys
	ops := r.trace(95, warmUp+r.Keys)

	got, oneSided, err := countOneSided(ctx, r, spec, ops, warmUp)
	if err != nil {
		return err
	}
	r.noteRatio("share of the hits that are one-sided, at 95% GET", float64(oneSided)/float64(got.gets-got.misses))

	spec.options = []client.Option{client.WithTwoReadPath(false)}
	got, oneSided, err = countOneSided(ctx, r, spec, ops, warmUp)
	if err != nil {
		return err
	}
	r.noteRatio("share of the GETs by cached pointer, with the two-read path off", float64(oneSided)/float64(got.gets))
	return nil
}

// countOneSided replays a trace on a new cache, and counts the GETs and the one-sided reads after the warm-up.
func countOneSided(
	ctx context.Context,
	r *cacheRun,
	spec cacheSpec,
	ops []operation,
	warmUp int,
) (got tally, oneSided uint64, err error) {
	err = r.withCache(ctx, spec, func(c *testCache) (err error) {
		_, warmUpErr := c.replay(ctx, "warm-up", ops[:warmUp])
		before := c.db.Stats().Reads.OneSided()
		got, err = c.replay(ctx, "measuring", ops[warmUp:])
		oneSided = c.db.Stats().Reads.OneSided() - before
		return errors.Join(warmUpErr, err)
	})
	return got, oneSided, err
}

// paperCost gives a record its cost as in workload 1 of the GD-Wheel paper: 80% of the records cost from 10 to 30, 15%
// from 120 to 180, and 5% from 350 to 450.
func paperCost(record uint32) uint32 {
	random := mem.Mix(uint64(record) + 1)
	percentile := random % 100
	between := func(least, most uint32) uint32 { return least + uint32(random>>32)%(most-least+1) }
	switch {
	case percentile < 80:
		return between(10, 30)
	case percentile < 95:
		return between(120, 180)
	default:
		return between(350, 450)
	}
}

// measureMissCost compares eviction by cost with the exact GreedyDual that it approximates, and with LRU.
func measureMissCost(ctx context.Context, r *cacheRun) error {
	spec, err := r.sizedFor(ctx, r.Keys*6/10, cacheSpec{eviction: cluster.GDWheel, valueSize: 256, cost: paperCost})
	if err != nil {
		return err
	}
	warmUp := r.Keys
	ops := slices.Concat(writes(warmUp), r.trace(100, 10*r.Keys))
	return r.withCache(ctx, spec, func(c *testCache) error {
		got, held, err := c.measure(ctx, ops, warmUp)
		if err != nil {
			return err
		}
		lru := exactLRU(held).replay(ops, warmUp, paperCost)
		exact := exactGreedyDual(held, paperCost).replay(ops, warmUp, paperCost)
		r.noteRatio("share of the keys that the cache holds", float64(held)/float64(r.Keys))
		r.noteRatio("miss cost, of exact LRU's", float64(got.missCost)/float64(lru.missCost))
		r.noteRatio("miss cost of exact GreedyDual, of exact LRU's", float64(exact.missCost)/float64(lru.missCost))
		r.noteRatio("hit ratio", got.hitRatio())
		r.noteRatio("hit ratio of exact LRU", lru.hitRatio())
		return nil
	})
}
