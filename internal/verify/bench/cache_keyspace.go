package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
)

// cacheSpec describes a cache to measure.
type cacheSpec struct {
	eviction  cluster.Eviction
	memory    uint64
	shards    int // 0 for the default
	valueSize int
	cost      costFunc        // nil for the default
	options   []client.Option // for its client
}

// testCache is a keyspace that exists for one measurement, with a client.
type testCache struct {
	config    *CacheConfig
	caseName  string
	keyspace  string
	db        *client.Client
	valueSize int
	cost      costFunc
}

// withCache creates a cache, has a function use it, and drops it again.
func (r *cacheRun) withCache(ctx context.Context, spec cacheSpec, use func(*testCache) error) (err error) {
	c := &testCache{
		config:    r.CacheConfig,
		caseName:  r.name,
		keyspace:  "bench-" + strings.ToLower(rand.Text()[:8]),
		valueSize: spec.valueSize,
		cost:      spec.cost,
	}
	if c.cost == nil {
		c.cost = noCost
	}
	if err := c.create(ctx, spec); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.drop(ctx)) }()

	c.db, err = c.dial(ctx, spec.options...)
	if err != nil {
		return err
	}
	err = use(c)
	return errors.Join(err, c.db.Close())
}

// sizedFor gives a spec the memory for a number of items. It finds what they take by filling part of a larger cache.
func (r *cacheRun) sizedFor(ctx context.Context, items int, spec cacheSpec) (cacheSpec, error) {
	const sample = 20_000
	larger := spec
	larger.memory = 1 << 30
	err := r.withCache(ctx, larger, func(c *testCache) error {
		if _, err := c.replay(ctx, "sizing", writes(sample)); err != nil {
			return err
		}
		usage, err := c.db.Usage(ctx)
		spec.memory = uint64(usage.UsedBytes * int64(items) / sample)
		return err
	})
	return spec, err
}

// uninterrupted is for creating and dropping a keyspace, so that an interrupted run leaves none behind.
func uninterrupted(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
}

func (c *testCache) create(ctx context.Context, spec cacheSpec) error {
	keyspace := cluster.Keyspace{
		Name:     c.keyspace,
		Mode:     cluster.Cache,
		Eviction: spec.eviction,
		Memory:   spec.memory,
		Shards:   spec.shards,
	}
	const leastForEachShard = 256 << 10
	if spec.memory < leastForEachShard*uint64(len(c.config.Addrs)) {
		keyspace.Shards = 1
	}
	ctx, cancel := uninterrupted(ctx)
	defer cancel()
	_, err := c.config.Create(ctx, keyspace)
	return err
}

func (c *testCache) drop(ctx context.Context) error {
	ctx, cancel := uninterrupted(ctx)
	defer cancel()
	return c.config.Drop(ctx, c.keyspace)
}

func (c *testCache) dial(ctx context.Context, options ...client.Option) (*client.Client, error) {
	access := []client.Option{
		client.WithKeyspace(c.keyspace),
		client.WithToken(c.config.Token),
		client.WithTLS(c.config.TLS),
	}
	return client.Dial(ctx, c.config.Addrs, slices.Concat(c.config.Options, options, access)...)
}

// tally counts the GETs of part of a trace.
type tally struct {
	gets     int64
	misses   int64
	missCost int64
}

func (t tally) hitRatio() float64 { return 1 - float64(t.misses)/float64(t.gets) }

// replay runs a trace as an application would that has a database behind the cache: it sets each key that it misses.
func (c *testCache) replay(ctx context.Context, name string, ops []operation) (tally, error) {
	var gets, misses, missCost atomic.Int64
	callers := newCallers(c.config.Callers, c.valueSize)
	replay := phase{
		name:     c.caseName + ", " + name,
		workers:  len(callers),
		total:    len(ops),
		piece:    pieceOps,
		progress: c.config.Progress,
	}
	_, err := replay.run(func(i, from, to int) error {
		caller := &callers[i]
		for _, op := range ops[from:to] {
			record := op.record()
			fillKey(caller.key, record)
			if !op.isUpdate() {
				gets.Add(1)
				hit, err := c.get(ctx, caller, record)
				if err != nil {
					return err
				}
				if hit {
					continue
				}
				misses.Add(1)
				missCost.Add(int64(c.cost(record)))
			}
			fillValue(caller.value, record, uint64(from))
			if err := c.db.Set(ctx, caller.key, caller.value, client.Cost(c.cost(record))); err != nil {
				return err
			}
		}
		return nil
	})
	return tally{gets: gets.Load(), misses: misses.Load(), missCost: missCost.Load()}, err
}

// get reads the key that the caller holds, and checks its value.
func (c *testCache) get(ctx context.Context, caller *caller, record uint32) (hit bool, err error) {
	value, err := c.db.GetInto(ctx, caller.key, caller.buffer)
	return err == nil, caller.checkRead(record, value, err)
}

// measure replays a warm-up and then the rest of a trace. It returns the tally of the rest, and how many items the
// cache holds at the end.
func (c *testCache) measure(ctx context.Context, ops []operation, warmUp int) (_ tally, held int, err error) {
	if _, err := c.replay(ctx, "warm-up", ops[:warmUp]); err != nil {
		return tally{}, 0, err
	}
	got, err := c.replay(ctx, "measuring", ops[warmUp:])
	usage, usageErr := c.db.Usage(ctx)
	return got, int(usage.Items), errors.Join(err, usageErr)
}

// watchUsage calls look with the keyspace's usage, many times a second, for as long as work takes.
func (c *testCache) watchUsage(ctx context.Context, look func(client.Usage), work func() error) error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	for {
		usage, err := c.db.Usage(ctx)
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

// reads returns a GET for each record from one number up to another.
func reads(from, to int) (ops []operation) {
	for record := from; record < to; record++ {
		ops = append(ops, operation(record))
	}
	return ops
}

// writes returns an update for each of the first records.
func writes(records int) []operation {
	ops := reads(0, records)
	for i := range ops {
		ops[i] |= update
	}
	return ops
}

// zipfianReads draws count GETs on a number of records, which begin at the first one given.
func zipfianReads(first, records, count int, seed uint64) []operation {
	ops := Workload{GetPercent: 100, Zipfian: true}.generate(records, count, seed)
	for i := range ops {
		ops[i] += operation(first)
	}
	return ops
}
