package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/control"
)

// CacheConfig describes a run of the cases on cache management. Each has keyspaces of its own.
type CacheConfig struct {
	control.Cluster
	Options []client.Option
	Cases   []string
	Keys    int
	Callers int
	HotTime time.Duration // for which the hot key is overwritten
	Seed    uint64
	// Process runs one workload on loaded records in a process of its own.
	Process  func(ctx context.Context, keyspace string, w Workload, seed uint64, sharing bool) (*Result, error)
	Progress Progress
}

// Figure is one result of a case.
type Figure struct {
	Case  string  `json:"case"`
	Name  string  `json:"name"`
	Value float64 `json:"value"`
	Unit  string  `json:"unit"` // ratio, count or seconds
}

type cacheCase struct {
	name string
	run  func(*cacheRun, context.Context) error
}

var cacheCases = []cacheCase{
	{"hits-small", func(r *cacheRun, ctx context.Context) error { return r.hits(ctx, r.Keys/80) }},
	{"hits-large", func(r *cacheRun, ctx context.Context) error { return r.hits(ctx, r.Keys/8) }},
	{"recency", (*cacheRun).recency},
	{"one-sided", (*cacheRun).oneSided},
	{"cost", (*cacheRun).cost},
	{"resize", (*cacheRun).resize},
	{"hot-key", (*cacheRun).hotKey},
	{"sharing", (*cacheRun).sharing},
	{"reporting", (*cacheRun).reporting},
}

// CacheCases lists the names of the cases.
func CacheCases() (names []string) {
	for _, c := range cacheCases {
		names = append(names, c.name)
	}
	return names
}

// The fewest keys for which the small cache is no smaller than a shard may be, and the most.
const minCacheKeys, maxCacheKeys = 50_000, 50_000_000

// RunCache runs the cases, and drops their keyspaces.
func RunCache(ctx context.Context, c CacheConfig) ([]Figure, error) {
	if c.Keys < minCacheKeys || c.Keys > maxCacheKeys || c.HotTime <= 0 {
		return nil, fmt.Errorf("--keys must be from %d to %d, and --hot-time above zero", minCacheKeys, maxCacheKeys)
	}
	if err := checkCallers(c.Callers); err != nil {
		return nil, err
	}
	for _, name := range c.Cases {
		if !slices.Contains(CacheCases(), name) {
			return nil, fmt.Errorf("unknown case %q: use %s", name, strings.Join(CacheCases(), ", "))
		}
	}
	r := &cacheRun{CacheConfig: c, figures: []Figure{}}
	for _, each := range cacheCases {
		r.name = each.name
		if slices.Contains(c.Cases, each.name) {
			if err := each.run(r, ctx); err != nil {
				return nil, fmt.Errorf("%s: %w", each.name, err)
			}
		}
	}
	return r.figures, nil
}

type cacheRun struct {
	CacheConfig
	name    string // of the case in hand
	figures []Figure
}

func (r *cacheRun) ratio(name string, value float64) {
	r.figures = append(r.figures, Figure{Case: r.name, Name: name, Value: value, Unit: "ratio"})
}

func (r *cacheRun) count(name string, value int64) {
	r.figures = append(r.figures, Figure{Case: r.name, Name: name, Value: float64(value), Unit: "count"})
}

func (r *cacheRun) seconds(name string, value time.Duration) {
	r.figures = append(r.figures, Figure{Case: r.name, Name: name, Value: value.Seconds(), Unit: "seconds"})
}

// trial is a cache keyspace with a client.
type trial struct {
	*cacheRun
	keyspace  string
	db        *client.Client
	valueSize int
	cost      func(record uint32) uint32
}

// cacheShape describes a trial's cache.
type cacheShape struct {
	eviction  cluster.Eviction
	memory    uint64
	shards    int // 0 for the default
	valueSize int
	cost      func(record uint32) uint32 // or nil
}

func (r *cacheRun) try(ctx context.Context, shape cacheShape, run func(*trial) error, options ...client.Option) (err error) {
	t := &trial{cacheRun: r, keyspace: "bench-" + strings.ToLower(rand.Text()[:8]), valueSize: shape.valueSize, cost: shape.cost}
	if t.cost == nil {
		t.cost = func(uint32) uint32 { return 0 }
	}
	const roomy = 256 << 10 // for each shard, if there are to be several
	if shape.memory < roomy*uint64(len(r.Addrs)) {
		shape.shards = 1
	}
	ending, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	if _, err := r.Create(ending, cluster.Keyspace{
		Name: t.keyspace, Mode: cluster.Cache, Eviction: shape.eviction, Memory: shape.memory, Shards: shape.shards,
	}); err != nil {
		return err
	}
	defer func() {
		ending, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
		defer cancel()
		err = errors.Join(err, r.Drop(ending, t.keyspace))
	}()
	return t.with(ctx, run, options...)
}

func (t *trial) dial(ctx context.Context, options ...client.Option) (*client.Client, error) {
	options = append(slices.Concat(t.Options, options), client.WithKeyspace(t.keyspace), client.WithToken(t.Token), client.WithTLS(t.TLS))
	return client.Dial(ctx, t.Addrs, options...)
}

// with runs part of a trial with a new client.
func (t trial) with(ctx context.Context, run func(*trial) error, options ...client.Option) (err error) {
	t.db, err = t.dial(ctx, options...)
	if err != nil {
		return err
	}
	return errors.Join(run(&t), t.db.Close())
}

// holding gives a shape the memory for so many items, by filling part of a larger cache.
func (r *cacheRun) holding(ctx context.Context, items int, shape cacheShape) (cacheShape, error) {
	const sample = 20_000
	shape.memory = 1 << 30
	err := r.try(ctx, shape, func(t *trial) error {
		if _, err := t.replay(ctx, "sizing", writes(sample)); err != nil {
			return err
		}
		usage, err := t.db.Usage(ctx)
		shape.memory = uint64(usage.UsedBytes * int64(items) / sample)
		return err
	})
	return shape, err
}
