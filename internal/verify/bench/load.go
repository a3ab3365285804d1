package bench

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"github.com/hydradb/hydradb/client"
)

const (
	// loaders is how many goroutines load the records.
	loaders = 4
	// pieceBytes bounds the values of one batch of the load, and of one piece of a trace.
	pieceBytes = 64 << 10
	// pieceOps is how many operations of a trace a caller takes at a time.
	pieceOps = 64
	// endless is a number of operations that no run reaches, and of which a percentage can still be worked out.
	endless = math.MaxInt64 / 200
)

// Store is a client of what is measured, for many goroutines.
type Store interface {
	// GetInto may use the buffer, and returns client.ErrNotFound for a miss.
	GetInto(ctx context.Context, key, buffer []byte) ([]byte, error)
	Put(ctx context.Context, key, value []byte) error
	PutAll(ctx context.Context, entries []client.Entry) error
	Close() error
}

// Hydra is our client as a [Store].
type Hydra struct{ *client.Client }

// Put implements [Store].
func (h Hydra) Put(ctx context.Context, key, value []byte) error { return h.Set(ctx, key, value) }

// PutAll implements [Store].
func (h Hydra) PutAll(ctx context.Context, entries []client.Entry) error {
	return h.SetBatch(ctx, entries)
}

// Load is the loop that every store is measured by.
type Load struct {
	Records   int
	ValueSize int
	Callers   int
	Progress  Progress
}

// Progress is told, a few times a second, how much of a phase is done.
type Progress func(phase string, done, total int)

// Rate is how fast a phase went.
type Rate struct {
	Ops          int     `json:"ops"`
	Seconds      float64 `json:"seconds"`
	OpsPerSecond float64 `json:"ops_per_second"`
}

// Timing is how fast a trace was played.
type Timing struct {
	Rate
	Get    Latency `json:"get"`
	Update Latency `json:"update"`
	Misses int64   `json:"misses"`
}

// Latency has percentiles in microseconds, from a sample of Count operations.
type Latency struct {
	Count int64   `json:"count"`
	P50   float64 `json:"p50_us"`
	P99   float64 `json:"p99_us"`
	P999  float64 `json:"p999_us"`
}

// Fill sets all records.
func (l Load) Fill(ctx context.Context, store Store) (Rate, error) {
	batchSize := max(pieceBytes/l.ValueSize, 1)
	var batches [loaders][]client.Entry
	for i := range batches {
		for range batchSize {
			entry := client.Entry{Key: make([]byte, KeySize), Value: make([]byte, l.ValueSize)}
			batches[i] = append(batches[i], entry)
		}
	}
	load := phase{name: "load", workers: loaders, total: l.Records, piece: batchSize, progress: l.Progress}
	return load.run(func(loader, from, to int) error {
		batch := batches[loader][:to-from]
		for i, entry := range batch {
			fillKey(entry.Key, uint32(from+i))
			fillValue(entry.Value, uint32(from+i), 0)
		}
		return store.PutAll(ctx, batch)
	})
}

// Play runs a trace once or, with a limit, round and round for that long. Each call goes on from where the last one
// stopped. It checks every value that it reads.
func (l Load) Play(ctx context.Context, store Store, trace *Trace, limit time.Duration) (Timing, error) {
	callers := newCallers(l.Callers, l.ValueSize)
	play := phase{
		name:     trace.String(),
		workers:  l.Callers,
		total:    len(trace.ops),
		piece:    max(min(pieceOps, pieceBytes/l.ValueSize), 1),
		limit:    limit,
		progress: l.Progress,
	}
	if limit > 0 {
		play.total = endless
	}
	rate, err := play.run(func(i, from, to int) error {
		for at := trace.played + from; at < trace.played+to; at++ {
			if err := callers[i].perform(ctx, store, trace.ops[at%len(trace.ops)], at); err != nil {
				return err
			}
		}
		return nil
	})
	trace.played += rate.Ops
	return timingOf(rate, callers), err
}

func timingOf(rate Rate, callers []caller) Timing {
	gets := newHistogram()
	updates := newHistogram()
	var misses int64
	for i := range callers {
		gets.Merge(callers[i].gets)
		updates.Merge(callers[i].updates)
		misses += callers[i].misses
	}
	return Timing{Rate: rate, Get: latencyOf(gets), Update: latencyOf(updates), Misses: misses}
}

func latencyOf(h *hdrhistogram.Histogram) Latency {
	at := func(percentile float64) float64 {
		return float64(h.ValueAtPercentile(percentile)) / float64(time.Microsecond)
	}
	return Latency{Count: h.TotalCount(), P50: at(50), P99: at(99), P999: at(99.9)}
}

// Median returns the middle one of the values, or the greater of the two in the middle. There must be some.
func Median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return sorted[len(sorted)/2]
}
