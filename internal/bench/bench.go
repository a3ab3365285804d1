package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"github.com/hydradb/hydradb/client"
)

const (
	maxRecords = 1 << 30
	loadBytes  = 64 << 10 // of one batch
	loaders    = 4
	stride     = 64 // operations that a caller takes at a time
)

// Config describes a run.
type Config struct {
	Dial      func(context.Context) (*client.Client, error)
	Records   int
	Ops       int // of each workload
	Callers   int
	ValueSize int
	Workloads []Workload
	SkipLoad  bool
	Seed      uint64
	Progress  Progress
}

// Progress is told, a few times a second, how much of a phase is done.
type Progress func(phase string, done, total int)

// Report is the result of a run.
type Report struct {
	Records   int      `json:"records"`
	KeySize   int      `json:"key_size"`
	ValueSize int      `json:"value_size"`
	Callers   int      `json:"callers"`
	Load      *Rate    `json:"load,omitempty"`
	Workloads []Result `json:"workloads"`
}

// Rate is how fast a phase went.
type Rate struct {
	Ops          int     `json:"ops"`
	Seconds      float64 `json:"seconds"`
	OpsPerSecond float64 `json:"ops_per_second"`
}

// Result is that of one workload, run by a client that started with no pointers.
type Result struct {
	Workload string `json:"workload"`
	Rate
	Get    Latency `json:"get"`
	Update Latency `json:"update"`
	Misses int64   `json:"misses"`
	// The shares of the GETs that the server did not see, and that took one read through a cached pointer.
	OneSidedShare float64      `json:"one_sided_share"`
	PointerShare  float64      `json:"pointer_share"`
	Client        client.Stats `json:"client"`
}

// Latency is in microseconds.
type Latency struct {
	Count int64   `json:"count"`
	P50   float64 `json:"p50_us"`
	P99   float64 `json:"p99_us"`
	P999  float64 `json:"p999_us"`
}

// Run loads the records and runs the workloads. It fails at the first error or wrong value.
func Run(ctx context.Context, c Config) (*Report, error) {
	switch {
	case c.Records < 1 || c.Records > maxRecords || c.Ops < 1 || c.Ops > maxRecords:
		return nil, fmt.Errorf("--records and --ops must be from 1 to %d", maxRecords)
	case c.ValueSize < minValueSize || c.ValueSize > client.MaxValueSize:
		return nil, fmt.Errorf("--value-size must be from %d to %d", minValueSize, client.MaxValueSize)
	}
	if err := checkCallers(c.Callers); err != nil {
		return nil, err
	}
	report := &Report{Records: c.Records, KeySize: keySize, ValueSize: c.ValueSize, Callers: c.Callers, Workloads: []Result{}}
	if !c.SkipLoad {
		rate, err := c.load(ctx)
		if err != nil {
			return nil, fmt.Errorf("load: %w", err)
		}
		report.Load = &rate
	}
	for _, w := range c.Workloads {
		result, err := c.run(ctx, w)
		if err != nil {
			return nil, fmt.Errorf("%v: %w", w, err)
		}
		report.Workloads = append(report.Workloads, result)
	}
	return report, nil
}

func checkCallers(callers int) error {
	if callers < 1 || callers > 10_000 {
		return errors.New("--callers must be from 1 to 10000")
	}
	return nil
}

// share has callers work through total operations, in pieces, and times that.
func (progress Progress) share(phase string, callers, total, piece int, work func(caller, from, to int) error) (Rate, error) {
	var next atomic.Int64
	var failure atomic.Pointer[error]
	var group sync.WaitGroup
	began := time.Now()
	for caller := range callers {
		group.Go(func() {
			for failure.Load() == nil {
				from := int(next.Add(int64(piece))) - piece
				if from >= total {
					return
				}
				if err := work(caller, from, min(from+piece, total)); err != nil {
					failure.CompareAndSwap(nil, new(err))
				}
			}
		})
	}
	took := make(chan float64)
	go func() {
		group.Wait()
		took <- time.Since(began).Seconds()
	}()
	for {
		select {
		case <-time.After(200 * time.Millisecond):
			progress(phase, min(int(next.Load()), total), total)
		case seconds := <-took:
			if err := failure.Load(); err != nil {
				return Rate{}, *err
			}
			return Rate{total, seconds, float64(total) / seconds}, nil
		}
	}
}

func (c *Config) load(ctx context.Context) (Rate, error) {
	db, err := c.Dial(ctx)
	if err != nil {
		return Rate{}, err
	}
	defer func() { _ = db.Close() }()
	var batches [loaders][]client.Entry
	for i := range batches {
		for range max(loadBytes/c.ValueSize, 1) {
			batches[i] = append(batches[i], client.Entry{Key: make([]byte, keySize), Value: make([]byte, c.ValueSize)})
		}
	}
	return c.Progress.share("load", loaders, c.Records, len(batches[0]), func(caller, from, to int) error {
		batch := batches[caller][:to-from]
		for i, entry := range batch {
			fillKey(entry.Key, uint32(from+i))
			fillValue(entry.Value, uint32(from+i), 0)
		}
		return db.SetBatch(ctx, batch)
	})
}

// caller is what one goroutine of a workload has to itself.
type caller struct {
	key, value, buffer []byte
	gets, updates      *hdrhistogram.Histogram
	misses             int64
}

func newHistogram() *hdrhistogram.Histogram { return hdrhistogram.New(1, int64(time.Hour), 2) }

func (c *Config) run(ctx context.Context, w Workload) (Result, error) {
	ops := w.generate(c.Records, c.Ops, c.Seed)
	db, err := c.Dial(ctx)
	if err != nil {
		return Result{}, err
	}
	defer func() { _ = db.Close() }()
	callers := make([]*caller, c.Callers)
	for i := range callers {
		callers[i] = &caller{make([]byte, keySize), make([]byte, c.ValueSize), make([]byte, c.ValueSize), newHistogram(), newHistogram(), 0}
	}
	rate, err := c.Progress.share(w.String(), c.Callers, len(ops), stride, func(i, from, to int) error {
		return callers[i].perform(ctx, db, ops[from:to], uint64(from))
	})

	result, gets, updates := Result{Workload: w.String(), Rate: rate, Client: db.Stats()}, newHistogram(), newHistogram()
	for _, k := range callers {
		gets.Merge(k.gets)
		updates.Merge(k.updates)
		result.Misses += k.misses
	}
	result.Get, result.Update = summarize(gets), summarize(updates)
	if reads := result.Client.Reads; reads.Total() > 0 {
		result.OneSidedShare = float64(reads.OneSided()) / float64(reads.Total())
		result.PointerShare = float64(reads.Pointer) / float64(reads.Total())
	}
	return result, err
}

func (k *caller) perform(ctx context.Context, db *client.Client, ops []operation, stamp uint64) (err error) {
	began := time.Now()
	var last time.Duration
	for i, op := range ops {
		record, histogram := uint32(op&^update), k.gets
		if key := fillKey(k.key, record); op&update != 0 {
			histogram, err = k.updates, db.Set(ctx, key, fillValue(k.value, record, stamp+uint64(i)))
		} else {
			err = k.get(ctx, db, record)
		}
		if err != nil {
			return err
		}
		now := time.Since(began)
		_ = histogram.RecordValue(int64(now - last)) // no operation takes an hour
		last = now
	}
	return nil
}

func (k *caller) get(ctx context.Context, db *client.Client, record uint32) error {
	value, err := db.GetInto(ctx, k.key, k.buffer)
	switch {
	case err == nil && !validValue(value, record, len(k.value)):
		return fmt.Errorf("%s has a wrong value: %.64x", k.key, value)
	case errors.Is(err, client.ErrNotFound):
		k.misses++
		return nil
	}
	return err
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func summarize(h *hdrhistogram.Histogram) Latency {
	at := func(percentile float64) float64 { return float64(h.ValueAtPercentile(percentile)) / 1000 }
	return Latency{h.TotalCount(), at(50), at(99), at(99.9)}
}
