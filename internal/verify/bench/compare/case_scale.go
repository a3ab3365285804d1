package compare

import (
	"context"
	"fmt"
	"syscall"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/verify/bench"
)

// growth is what a number of records costs, for each of them.
type growth struct{ load, memory, storedLoad, restart float64 }

func (r *run) scale(ctx context.Context) error {
	// The small size is quick and so noisy: it runs before and after the large one.
	var all []growth
	for _, records := range []int{r.Records, 10 * r.Records, r.Records, r.Records} {
		g, err := r.grow(ctx, records)
		all = append(all, g)
		if err != nil {
			return err
		}
	}
	for _, m := range []struct {
		name, unit string
		target     float64
		of         func(growth) float64
	}{
		{name: "load time", unit: "µs", target: 1.3, of: func(g growth) float64 { return g.load }},
		{name: "resident memory", unit: "B", target: 1.3, of: func(g growth) float64 { return g.memory }},
		{name: "load time with async", unit: "µs", target: 0, of: func(g growth) float64 { return g.storedLoad }},
		{name: "restart time", unit: "µs", target: 1.3, of: func(g growth) float64 { return g.restart }},
	} {
		small := r.note(m.name+" for each item", m.unit, m.of(all[0]), m.of(all[2]), m.of(all[3])).Median
		r.note(m.name+" for each of ten times as many", m.unit, m.of(all[1]))
		r.note(m.name+", the second of the first", times, m.of(all[1])/small).AtMost = m.target
	}
	return nil
}

func (r *run) grow(ctx context.Context, records int) (g growth, err error) {
	defer r.cleanUp(len(r.cleanUps))
	r.Progress(fmt.Sprint("scale: loading ", records))
	n, store, err := r.emptyNode(ctx, cluster.None)
	if err != nil {
		return g, err
	}
	empty := residentBytes(n.pid)
	count := float64(records)
	rate, err := r.load(records, 1).Fill(ctx, store)
	if err != nil {
		return g, err
	}
	g.load, g.memory = 1e6/rate.OpsPerSecond, (residentBytes(n.pid)-empty)/count
	n.stop(syscall.SIGKILL)
	if records > r.Records {
		if err := r.pauses(ctx, records); err != nil {
			return g, err
		}
	}

	n, store, err = r.emptyNode(ctx, cluster.Async)
	if err != nil {
		return g, err
	}
	rate, err = r.load(records, 1).Fill(ctx, store)
	if err != nil {
		return g, err
	}
	n.stop(syscall.SIGTERM)
	took, err := r.timeRestart(ctx, n, store, records)
	g.storedLoad = 1e6 / rate.OpsPerSecond
	g.restart = took.Seconds() * 1e6 / count
	return g, err
}

func (r *run) emptyNode(ctx context.Context, durability cluster.Durability) (*node, bench.Hydra, error) {
	n, err := r.startNode(ctx, durability)
	if err != nil {
		return nil, bench.Hydra{}, err
	}
	store, err := r.dial(ctx, []string{n.tcp.addr}, r.Transport)
	return n, store, err
}

// stopwatch loads one record at a time, and keeps the longest waits.
type stopwatch struct {
	bench.Hydra
	turn    chan struct{}
	longest time.Duration
	long    int
}

const longPause = 10 * time.Millisecond

func (s *stopwatch) PutAll(ctx context.Context, entries []client.Entry) error {
	s.turn <- struct{}{}
	defer func() { <-s.turn }()
	last := time.Now()
	for _, e := range entries {
		if err := s.Put(ctx, e.Key, e.Value); err != nil {
			return err
		}
		took := time.Since(last)
		s.longest = max(s.longest, took)
		last = last.Add(took)
		if took > longPause {
			s.long++
		}
	}
	return nil
}

// pauses times each write of a load, and then for as long those to a store that does not grow.
func (r *run) pauses(ctx context.Context, records int) error {
	n, store, err := r.emptyNode(ctx, cluster.None)
	if err != nil {
		return err
	}
	defer n.stop(syscall.SIGKILL)
	if err := store.Put(ctx, []byte("connect"), nil); err != nil {
		return err
	}
	for _, while := range []string{"while the index grows", "when the same records are written again"} {
		r.Progress("scale: timing each write " + while)
		watch := &stopwatch{Hydra: store, turn: make(chan struct{}, 1)}
		if _, err := r.load(records, 1).Fill(ctx, watch); err != nil {
			return err
		}
		if longest := r.note("longest write "+while, "ms", watch.longest.Seconds()*1e3); while == "while the index grows" {
			longest.AtMost = longPause.Seconds() * 1e3
		}
		r.note("writes over 10 ms "+while, "", float64(watch.long))
	}
	return nil
}
