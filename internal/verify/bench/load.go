package bench

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"github.com/hydradb/hydradb/client"
)

const (
	loadBytes = 64 << 10 // of one batch
	loaders   = 4
	stride    = 64 // operations that a caller takes at a time
	// Reading the clock costs a fifth of a one-sided GET, so only one operation in so many is timed.
	timedEvery = 8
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

// Timing is that of a trace.
type Timing struct {
	Rate
	Get    Latency `json:"get"`
	Update Latency `json:"update"`
	Misses int64   `json:"misses"`
}

// Latency is in microseconds, of a sample of so many operations.
type Latency struct {
	Count int64   `json:"count"`
	P50   float64 `json:"p50_us"`
	P99   float64 `json:"p99_us"`
	P999  float64 `json:"p999_us"`
}

// share has callers work through total operations, in pieces, and times that. With a limit it stops after that long.
func (progress Progress) share(phase string, callers, total, piece int, limit time.Duration, work func(caller, from, to int) error) (Rate, error) {
	var next atomic.Int64
	var stop atomic.Bool
	var failure atomic.Pointer[error]
	var group sync.WaitGroup
	began := time.Now()
	if limit > 0 {
		defer time.AfterFunc(limit, func() { stop.Store(true) }).Stop()
	}
	for caller := range callers {
		group.Go(func() {
			// however short the limit, something is done
			for first := caller == 0; first || !stop.Load(); first = false {
				from := int(next.Add(int64(piece))) - piece
				if from >= total {
					return
				}
				if err := work(caller, from, min(from+piece, total)); err != nil {
					failure.CompareAndSwap(nil, new(err))
					stop.Store(true)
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
			done := min(int(next.Load()), total)
			return Rate{Ops: done, Seconds: seconds, OpsPerSecond: float64(done) / seconds}, nil
		}
	}
}

// Fill sets all records.
func (l Load) Fill(ctx context.Context, store Store) (Rate, error) {
	var batches [loaders][]client.Entry
	for i := range batches {
		for range max(loadBytes/l.ValueSize, 1) {
			batches[i] = append(batches[i], client.Entry{Key: make([]byte, KeySize), Value: make([]byte, l.ValueSize)})
		}
	}
	return l.Progress.share("load", loaders, l.Records, len(batches[0]), 0, func(caller, from, to int) error {
		batch := batches[caller][:to-from]
		for i, entry := range batch {
			fillKey(entry.Key, uint32(from+i))
			fillValue(entry.Value, uint32(from+i), 0)
		}
		return store.PutAll(ctx, batch)
	})
}

// caller is what one goroutine has to itself.
type caller struct {
	key, value, buffer []byte
	gets, updates      *hdrhistogram.Histogram
	misses             int64
	_                  [64]byte // keeps the next one off its cache line
}

func newCallers(count, valueSize int) []caller {
	callers := make([]caller, count)
	for i := range callers {
		own := make([]byte, KeySize+2*valueSize+64)
		callers[i] = caller{
			key: own[:KeySize], value: own[KeySize:][:valueSize], buffer: own[KeySize+valueSize:][:valueSize],
			gets: newHistogram(), updates: newHistogram(),
		}
	}
	return callers
}

func newHistogram() *hdrhistogram.Histogram { return hdrhistogram.New(1, int64(time.Hour), 2) }

// Play runs a trace once or, with a limit, round and round for that long, each time from where it stopped.
// It checks every value that it reads.
func (l Load) Play(ctx context.Context, store Store, trace *Trace, limit time.Duration) (t Timing, err error) {
	callers := newCallers(l.Callers, l.ValueSize)
	total := len(trace.ops)
	piece := max(min(stride, loadBytes/l.ValueSize), 1)
	if limit > 0 {
		total = math.MaxInt64 / 200
	}
	t.Rate, err = l.Progress.share(trace.String(), l.Callers, total, piece, limit, func(i, from, to int) error {
		for at := trace.played + from; at < trace.played+to; at++ {
			if err := callers[i].perform(ctx, store, trace.ops[at%len(trace.ops)], at); err != nil {
				return err
			}
		}
		return nil
	})
	trace.played += t.Ops
	gets := newHistogram()
	updates := newHistogram()
	for i := range callers {
		gets.Merge(callers[i].gets)
		updates.Merge(callers[i].updates)
		t.Misses += callers[i].misses
	}
	t.Get, t.Update = summarize(gets), summarize(updates)
	return t, err
}

var origin = time.Now()

func (k *caller) perform(ctx context.Context, store Store, op operation, at int) (err error) {
	record := uint32(op &^ update)
	histogram := k.gets
	fillKey(k.key, record)
	if op&update != 0 {
		histogram = k.updates
		fillValue(k.value, record, uint64(at))
	}
	var began time.Duration
	if at%timedEvery == 0 {
		began = time.Since(origin)
	}
	var value []byte
	if op&update != 0 {
		err = store.Put(ctx, k.key, k.value)
	} else {
		value, err = store.GetInto(ctx, k.key, k.buffer)
	}
	if began != 0 {
		_ = histogram.RecordValue(int64(time.Since(origin) - began)) // no operation takes an hour
	}
	if op&update != 0 {
		return err
	}
	return k.check(record, value, err)
}

func (k *caller) check(record uint32, value []byte, err error) error {
	switch {
	case err == nil && !validValue(value, record, len(k.value)):
		return fmt.Errorf("%s has a wrong value: %.64x", k.key, value)
	case err != nil && errors.Is(err, client.ErrNotFound):
		k.misses++
		return nil
	}
	return err
}

// Median returns that of one value or more.
func Median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func summarize(h *hdrhistogram.Histogram) Latency {
	at := func(percentile float64) float64 { return float64(h.ValueAtPercentile(percentile)) / 1000 }
	return Latency{Count: h.TotalCount(), P50: at(50), P99: at(99), P999: at(99.9)}
}
