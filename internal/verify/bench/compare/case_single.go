package compare

import (
	"context"
	"fmt"
	"runtime"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/verify/bench"
)

// These are the targets for our throughput as a multiple of a peer's, by the percentage of GETs.
var (
	// plainTargets are against clients with one request for each round trip.
	plainTargets     = map[int]float64{100: 30, 90: 15, 50: 10}
	pipelinedTargets = map[int]float64{100: 5, 90: 3, 50: 2}
)

// measureYCSB compares the throughput of single servers.
func measureYCSB(ctx context.Context, r *caseRun) error {
	l, err := r.sharedLineup(ctx)
	if err != nil {
		return err
	}
	load := newLoad(r.Records, r.Callers)
	for _, w := range bench.Workloads {
		rows, err := r.race(ctx, load, w, l.oneSided, l.byMessage, l.tcp, l.pipelined, l.redis, l.memcached)
		if err != nil {
			return err
		}
		compare := func(transport string, ours entrant, against string, theirs entrant) *Figure {
			name := fmt.Sprintf("%v: %s against %s", w, transport, against)
			return r.figures.addRatio(name, rows.of(ours), rows.of(theirs), throughput)
		}
		bestPlain := rows.fastest(l.redis, l.memcached)
		best := rows.fastest(l.pipelined, l.redis, l.memcached)
		compare(r.Transport, l.oneSided, "the best plain peer", bestPlain).
			wantAtLeast(plainTargets[w.GetPercent])
		compare(r.Transport, l.oneSided, "the best pipelined peer", l.pipelined).
			wantAtLeast(pipelinedTargets[w.GetPercent])
		compare("tcp", l.tcp, "the best peer", best).wantAtLeast(1.2)
		compare(r.Transport, l.oneSided, "messages only", l.byMessage)
	}
	return nil
}

// measureLatency compares single servers with one caller.
func measureLatency(ctx context.Context, r *caseRun) error {
	l, err := r.sharedLineup(ctx)
	if err != nil {
		return err
	}
	load := newLoad(r.Records, 1)
	operations := []struct {
		name       string
		getPercent int
		latency    metric
		target     float64
	}{
		{name: "GET", getPercent: 100, latency: getLatency, target: 20},
		{name: "SET", getPercent: 0, latency: setLatency, target: 10},
	}
	for _, op := range operations {
		workload := bench.Workload{GetPercent: op.getPercent, Zipfian: true}
		rows, err := r.race(ctx, load, workload, l.oneSided, l.tcp, l.redis, l.memcached)
		if err != nil {
			return err
		}
		best := quickest(rows.of(l.redis), rows.of(l.memcached))
		name := "the best peer's median " + op.name + ", of ours on "
		r.figures.addRatio(name+r.Transport, best, rows.of(l.oneSided), op.latency).wantAtLeast(op.target)
		r.figures.addRatio(name+"tcp", best, rows.of(l.tcp), op.latency)
	}

	if err := compareWithFloor(ctx, r, load, l.oneSided); err != nil {
		return err
	}
	return measureAllocations(ctx, r, load, l.oneSided)
}

// quickest returns the row with the lowest median latency, of rows that have either only GETs or only updates.
func quickest(rows ...Row) Row {
	nanoseconds := func(row Row) float64 { return 1000 * (row.Get.P50 + row.Update.P50) }
	return slices.MinFunc(rows, func(a, b Row) int { return int(nanoseconds(a) - nanoseconds(b)) })
}

// compareWithFloor compares a one-sided GET with the least that any GET could do.
func compareWithFloor(ctx context.Context, r *caseRun, load bench.Load, ours entrant) error {
	floor, err := enterBareTable(ctx, r.lab, load)
	if err != nil {
		return err
	}
	for _, w := range workloadsWith(100) {
		rows, err := r.race(ctx, load, w, ours, floor)
		if err != nil {
			return err
		}
		name := fmt.Sprintf("%v: time for a GET, of the floor's", w)
		r.figures.addRatio(name, rows.of(floor), rows.of(ours), throughput).wantAtMost(2)
	}
	return nil
}

// workloadsWith returns the Zipfian and the uniform workload with some percentage of GETs.
func workloadsWith(getPercent int) []bench.Workload {
	return []bench.Workload{{GetPercent: getPercent, Zipfian: true}, {GetPercent: getPercent, Zipfian: false}}
}

func measureAllocations(ctx context.Context, r *caseRun, load bench.Load, ours entrant) error {
	const gets = 1_000_000
	trace := bench.Workload{GetPercent: 100, Zipfian: true}.Trace(load.Records, gets, r.Seed)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	timing, err := load.Play(ctx, ours.store, trace, 0)
	runtime.ReadMemStats(&after)

	perGet := float64(after.Mallocs-before.Mallocs) / float64(timing.Ops)
	r.figures.add("allocations of the whole process for each GET", "", perGet).wantAtMost(0.01)
	return err
}

// measureLargeValues compares values of 4 MiB with a bare copy and checksum.
func measureLargeValues(ctx context.Context, r *caseRun) error {
	defer r.lab.cleanUpTo(r.lab.mark())
	load := newLoad(64, 1)
	load.ValueSize = 4 * mebibyte
	n, err := startEmptyNode(ctx, r, cluster.None)
	if err != nil {
		return err
	}
	if _, err := load.Fill(ctx, n.store); err != nil {
		return err
	}
	ours := entrant{name: hydraName + ", " + r.Transport, store: n.store, pids: []int{n.pid}}
	floor, err := enterBareTable(ctx, r.lab, load)
	if err != nil {
		return err
	}

	rows, err := r.race(ctx, load, bench.Workload{GetPercent: 100}, ours, floor)
	if err != nil {
		return err
	}
	r.figures.addRatio("4 MiB GETs, of a bare copy and checksum", rows.of(floor), rows.of(ours), getLatency).
		wantAtLeast(0.8)

	rows, err = r.race(ctx, load, bench.Workload{GetPercent: 0}, ours, floor)
	if err != nil {
		return err
	}
	r.figures.addRatio("4 MiB SETs, of a bare copy and checksum", rows.of(floor), rows.of(ours), setLatency)
	return nil
}
