package bench

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

const smallValue = 32

// tally counts the GETs of part of a trace.
type tally struct{ gets, misses, missCost int64 }

func (t tally) hitRatio() float64 { return 1 - float64(t.misses)/float64(t.gets) }

func writes(records int) []operation {
	ops := reads(0, records)
	for i := range ops {
		ops[i] |= update
	}
	return ops
}

func reads(from, to int) (ops []operation) {
	for record := from; record < to; record++ {
		ops = append(ops, operation(record))
	}
	return ops
}

func (r *cacheRun) trace(getPercent, count int) []operation {
	return Workload{getPercent, true}.generate(r.Keys, count, r.Seed)
}

// replay runs a trace, and sets each key that it misses.
func (t *trial) replay(ctx context.Context, phase string, ops []operation) (tally, error) {
	var gets, misses, missCost atomic.Int64
	callers := newCallers(t.Callers, t.valueSize)
	_, err := t.Progress.share(t.name+", "+phase, t.Callers, len(ops), stride, 0, func(i, from, to int) error {
		k := &callers[i]
		for _, op := range ops[from:to] {
			record := uint32(op &^ update)
			missed := k.misses
			fillKey(k.key, record)
			if op&update == 0 {
				gets.Add(1)
				value, err := t.db.GetInto(ctx, k.key, k.buffer)
				if err := k.check(record, value, err); err != nil {
					return err
				}
				if k.misses == missed {
					continue
				}
				misses.Add(1)
				missCost.Add(int64(t.cost(record)))
			}
			if err := t.db.Set(ctx, k.key, fillValue(k.value, record, uint64(from)), client.Cost(t.cost(record))); err != nil {
				return err
			}
		}
		return nil
	})
	return tally{gets: gets.Load(), misses: misses.Load(), missCost: missCost.Load()}, err
}

// measure replays a warm-up and then the rest, and returns the tally of that and the items held at its end.
func (t *trial) measure(ctx context.Context, ops []operation, warmUp int) (_ tally, held int, err error) {
	if _, err := t.replay(ctx, "warm-up", ops[:warmUp]); err != nil {
		return tally{}, 0, err
	}
	got, err := t.replay(ctx, "measuring", ops[warmUp:])
	usage, usageErr := t.db.Usage(ctx)
	return got, int(usage.Items), errors.Join(err, usageErr)
}

func (r *cacheRun) hits(ctx context.Context, items int) error {
	shape, err := r.holding(ctx, items, cacheShape{valueSize: smallValue})
	if err != nil {
		return err
	}
	warmUp := max(r.Keys, 32*items)
	ops := r.trace(100, warmUp+2*r.Keys)
	if err := r.try(ctx, shape, func(t *trial) error {
		got, held, err := t.measure(ctx, ops, warmUp)
		if err != nil {
			return err
		}
		r.ratio("share of the keys that the cache holds", float64(held)/float64(r.Keys))
		r.ratio("hit ratio", got.hitRatio())
		r.ratio("hit ratio of exact LRU", greedyDual(ops, warmUp, held, nil, t.cost).hitRatio())
		r.ratio("hit ratio of the best fixed choice", newZipf(r.Keys)[held-1])
		return t.shift(ctx, got.hitRatio())
	}); err != nil {
		return err
	}
	return r.try(ctx, shape, func(t *trial) error {
		got, _, err := t.measure(ctx, ops, warmUp)
		r.ratio("hit ratio with reports off", got.hitRatio())
		return err
	}, client.WithAccessReports(false))
}

func (r *cacheRun) recency(ctx context.Context) error {
	shape, err := r.holding(ctx, r.Keys/8, cacheShape{eviction: cluster.Recency, valueSize: smallValue})
	if err != nil {
		return err
	}
	ops := r.trace(100, 4*r.Keys)
	return r.try(ctx, shape, func(t *trial) error {
		got, held, err := t.measure(ctx, ops, 2*r.Keys)
		if err == nil {
			r.ratio("hit ratio", got.hitRatio())
			r.ratio("hit ratio of exact LRU", greedyDual(ops, 2*r.Keys, held, nil, t.cost).hitRatio())
			r.count("pointers dropped behind the bar", int64(t.db.Stats().ExpiredPointers))
			r.count("invalid pointers followed", int64(t.db.Stats().InvalidPointers))
		}
		return err
	})
}

// shift reads as many unknown keys as there are known ones, once each, and then moves the workload to other keys.
func (t *trial) shift(ctx context.Context, before float64) error {
	window := t.Keys / 10
	if _, err := t.replay(ctx, "scan", reads(t.Keys, 2*t.Keys)); err != nil {
		return err
	}
	got, err := t.replay(ctx, "after the scan", Workload{100, true}.generate(t.Keys, window, ^t.Seed))
	if err != nil {
		return err
	}
	t.ratio("hit ratio right after a scan", got.hitRatio())

	const near, giveUp = 0.02, 10 * time.Minute
	began := time.Now()
	gets := int64(0)
	for i := 0; i == 0 || got.hitRatio() < before-near; i++ {
		if time.Since(began) > giveUp {
			return errors.New("the hit ratio has not come back with the new hot set")
		}
		next := Workload{100, true}.generate(t.Keys, window, t.Seed+uint64(1+i))
		for i := range next {
			next[i] += operation(2 * t.Keys)
		}
		got, err = t.replay(ctx, "new hot set", next)
		if err != nil {
			return err
		}
		gets += got.gets
	}
	t.count("GETs of a new hot set until within 2 points", gets)
	t.seconds("time for those", time.Since(began))
	return nil
}

func (r *cacheRun) oneSided(ctx context.Context) error {
	shape, err := r.holding(ctx, r.Keys/8, cacheShape{valueSize: smallValue})
	if err != nil {
		return err
	}
	ops := r.trace(95, 4*r.Keys)
	run := func(note func(got tally, oneSided float64)) func(*trial) error {
		return func(t *trial) error {
			_, err := t.replay(ctx, "warm-up", ops[:3*r.Keys])
			before := t.db.Stats().Reads.OneSided()
			got, laterErr := t.replay(ctx, "measuring", ops[3*r.Keys:])
			note(got, float64(t.db.Stats().Reads.OneSided()-before))
			return errors.Join(err, laterErr)
		}
	}
	if err := r.try(ctx, shape, run(func(got tally, oneSided float64) {
		r.ratio("share of the hits that are one-sided, at 95% GET", oneSided/float64(got.gets-got.misses))
	})); err != nil {
		return err
	}
	return r.try(ctx, shape, run(func(got tally, oneSided float64) {
		r.ratio("share of the GETs by cached pointer, with the two-read path off", oneSided/float64(got.gets))
	}), client.WithTwoReadPath(false))
}

// paperCost is that of workload 1 in the GD-Wheel paper.
func paperCost(record uint32) uint32 {
	random := mem.Mix(uint64(record) + 1)
	switch percentile, within := random%100, uint32(random>>32); {
	case percentile < 80:
		return 10 + within%21
	case percentile < 95:
		return 120 + within%61
	default:
		return 350 + within%101
	}
}

func (r *cacheRun) cost(ctx context.Context) error {
	shape, err := r.holding(ctx, r.Keys*6/10, cacheShape{eviction: cluster.GDWheel, valueSize: 256, cost: paperCost})
	if err != nil {
		return err
	}
	ops := slices.Concat(writes(r.Keys), r.trace(100, 10*r.Keys))
	return r.try(ctx, shape, func(t *trial) error {
		got, held, err := t.measure(ctx, ops, r.Keys)
		if err != nil {
			return err
		}
		lru := greedyDual(ops, r.Keys, held, nil, paperCost)
		exact := greedyDual(ops, r.Keys, held, paperCost, paperCost)
		r.ratio("share of the keys that the cache holds", float64(held)/float64(r.Keys))
		r.ratio("miss cost, of exact LRU's", float64(got.missCost)/float64(lru.missCost))
		r.ratio("miss cost of exact GreedyDual, of exact LRU's", float64(exact.missCost)/float64(lru.missCost))
		r.ratio("hit ratio", got.hitRatio())
		r.ratio("hit ratio of exact LRU", lru.hitRatio())
		return nil
	})
}
