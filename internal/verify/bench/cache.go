package bench

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/hydradb/hydradb/client"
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
	// Process runs one workload on loaded records, in a process of its own and with or without pointer sharing.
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

// cacheCases run in this order.
var cacheCases = []struct {
	name string
	run  func(context.Context, *cacheRun) error
}{
	{"hits-small", measureSmallCache},
	{"hits-large", measureLargeCache},
	{"recency", measureRecency},
	{"one-sided", measureOneSidedShare},
	{"cost", measureMissCost},
	{"resize", measureResize},
	{"hot-key", measureHotKey},
	{"sharing", measurePointerSharing},
	{"reporting", measureReporting},
}

// CacheCases lists the names of the cases.
func CacheCases() (names []string) {
	for _, c := range cacheCases {
		names = append(names, c.name)
	}
	return names
}

const (
	// minCacheKeys is the fewest keys for which the small cache is no smaller than a shard may be.
	minCacheKeys = 50_000
	maxCacheKeys = 50_000_000
)

// RunCache runs the cases, and drops their keyspaces.
func RunCache(ctx context.Context, c CacheConfig) ([]Figure, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	figures := []Figure{}
	for _, each := range cacheCases {
		if !slices.Contains(c.Cases, each.name) {
			continue
		}
		r := &cacheRun{CacheConfig: &c, name: each.name}
		if err := each.run(ctx, r); err != nil {
			return nil, fmt.Errorf("%s: %w", each.name, err)
		}
		figures = append(figures, r.figures...)
	}
	return figures, nil
}

func (c *CacheConfig) check() error {
	if c.Keys < minCacheKeys || c.Keys > maxCacheKeys || c.HotTime <= 0 {
		return fmt.Errorf("--keys must be from %d to %d, and --hot-time above zero", minCacheKeys, maxCacheKeys)
	}
	if err := checkCallers(c.Callers); err != nil {
		return err
	}
	for _, name := range c.Cases {
		if !slices.Contains(CacheCases(), name) {
			return fmt.Errorf("unknown case %q: use %s", name, strings.Join(CacheCases(), ", "))
		}
	}
	return nil
}

// cacheRun is the run of one case, with the figures that it has found.
type cacheRun struct {
	*CacheConfig
	name    string
	figures []Figure
}

func (r *cacheRun) noteRatio(name string, value float64) { r.note(name, value, "ratio") }

func (r *cacheRun) noteCount(name string, value int64) { r.note(name, float64(value), "count") }

func (r *cacheRun) noteTime(name string, value time.Duration) {
	r.note(name, value.Seconds(), "seconds")
}

func (r *cacheRun) note(name string, value float64, unit string) {
	r.figures = append(r.figures, Figure{Case: r.name, Name: name, Value: value, Unit: unit})
}

// trace draws count operations on the run's keys, with a Zipfian distribution.
func (r *cacheRun) trace(getPercent, count int) []operation {
	return Workload{GetPercent: getPercent, Zipfian: true}.generate(r.Keys, count, r.Seed)
}
