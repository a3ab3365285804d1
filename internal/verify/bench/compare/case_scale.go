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

// itemCosts are what each of some number of records costs. Times are in microseconds.
type itemCosts struct {
	load       float64
	memory     float64 // in bytes
	storedLoad float64 // with async
	restart    float64
}

// measureScale checks that a record costs no more among ten times as many.
func measureScale(ctx context.Context, r *caseRun) error {
	// The small size is quick, and therefore noisy. So it runs both before and after the large one.
	var small []itemCosts
	var large itemCosts
	for _, factor := range []int{1, 10, 1, 1} {
		costs, err := measureCosts(ctx, r, factor*r.Records)
		if err != nil {
			return err
		}
		if factor == 1 {
			small = append(small, costs)
		} else {
			large = costs
		}
	}

	compare := func(name, unit string, cost func(itemCosts) float64) *Figure {
		var smallCosts []float64
		for _, costs := range small {
			smallCosts = append(smallCosts, cost(costs))
		}
		r.figures.add(name+" for each item", unit, smallCosts...)
		r.figures.add(name+" for each of ten times as many", unit, cost(large))
		return r.figures.add(name+", the second of the first", times, cost(large)/bench.Median(smallCosts))
	}
	const target = 1.3
	compare("load time", "µs", func(c itemCosts) float64 { return c.load }).wantAtMost(target)
	compare("resident memory", "B", func(c itemCosts) float64 { return c.memory }).wantAtMost(target)
	compare("load time with async", "µs", func(c itemCosts) float64 { return c.storedLoad })
	compare("restart time", "µs", func(c itemCosts) float64 { return c.restart }).wantAtMost(target)
	return nil
}

func measureCosts(ctx context.Context, r *caseRun, records int) (costs itemCosts, err error) {
	defer r.lab.cleanUpTo(r.lab.mark())
	r.Progress(fmt.Sprint("scale: loading ", records))
	if err := costs.measureInMemory(ctx, r, records); err != nil {
		return costs, err
	}
	if records > r.Records {
		if err := measureGrowthPauses(ctx, r, records); err != nil {
			return costs, err
		}
	}
	err = costs.measureStored(ctx, r, records)
	return costs, err
}

func (c *itemCosts) measureInMemory(ctx context.Context, r *caseRun, records int) error {
	n, err := startEmptyNode(ctx, r, cluster.None)
	if err != nil {
		return err
	}
	defer n.stop(syscall.SIGKILL)
	empty := residentBytes(n.pid)
	rate, err := newLoad(records, 1).Fill(ctx, n.store)
	if err != nil {
		return err
	}
	c.load = 1e6 / rate.OpsPerSecond
	c.memory = (residentBytes(n.pid) - empty) / float64(records)
	return nil
}

func (c *itemCosts) measureStored(ctx context.Context, r *caseRun, records int) error {
	n, err := startEmptyNode(ctx, r, cluster.Async)
	if err != nil {
		return err
	}
	rate, err := newLoad(records, 1).Fill(ctx, n.store)
	if err != nil {
		return err
	}
	n.stop(syscall.SIGTERM)
	took, err := timeNodeStart(ctx, r.lab, n, records)
	c.storedLoad = 1e6 / rate.OpsPerSecond
	c.restart = took.Seconds() * 1e6 / float64(records)
	return err
}

// measureGrowthPauses times each write of a load. To compare, it then times as many writes to a store that does not
// grow.
func measureGrowthPauses(ctx context.Context, r *caseRun, records int) error {
	n, err := startEmptyNode(ctx, r, cluster.None)
	if err != nil {
		return err
	}
	defer n.stop(syscall.SIGKILL)
	if err := n.store.Put(ctx, []byte("connect"), nil); err != nil {
		return err
	}
	passes := []struct {
		while  string
		target time.Duration
	}{
		{while: "while the index grows", target: longPause},
		{while: "when the same records are written again"},
	}
	for _, pass := range passes {
		r.Progress("scale: timing each write " + pass.while)
		watch := newStopwatch(n.store)
		if err := fill(ctx, watch, records); err != nil {
			return err
		}
		r.figures.add("longest write "+pass.while, "ms", milliseconds(watch.longest)).
			wantAtMost(milliseconds(pass.target))
		r.figures.add("writes over 10 ms "+pass.while, "", float64(watch.longPauses))
	}
	return nil
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1e3 }

const longPause = 10 * time.Millisecond

// stopwatch is a store that loads one record at a time, and times each write.
type stopwatch struct {
	bench.Hydra
	// turn is held by the loader that is writing, and guards the fields below. Waiters get it in order.
	turn       chan struct{}
	longest    time.Duration
	longPauses int
}

func newStopwatch(store bench.Hydra) *stopwatch {
	return &stopwatch{Hydra: store, turn: make(chan struct{}, 1)}
}

func (s *stopwatch) PutAll(ctx context.Context, entries []client.Entry) error {
	s.turn <- struct{}{}
	defer func() { <-s.turn }()
	last := time.Now()
	for _, e := range entries {
		if err := s.Put(ctx, e.Key, e.Value); err != nil {
			return err
		}
		took := time.Since(last)
		last = last.Add(took)
		s.longest = max(s.longest, took)
		if took > longPause {
			s.longPauses++
		}
	}
	return nil
}
