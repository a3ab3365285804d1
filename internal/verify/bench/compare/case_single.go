package compare

import (
	"context"
	"encoding/csv"
	"fmt"
	"net"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/verify/bench"
)

// The targets, by the percentage of GETs: against one request for each round trip, and against pipelining.
var plainTargets, pipelinedTargets = map[int]float64{100: 30, 90: 15, 50: 10}, map[int]float64{100: 5, 90: 3, 50: 2}

func (r *run) ycsb(ctx context.Context) error {
	f, err := r.loadedField(ctx)
	if err != nil {
		return err
	}
	for _, w := range bench.Workloads {
		rows, err := r.record(ctx, r.load(r.Records, r.Callers), w, f.oneSided, f.byMessage, f.tcp, f.pipelined, f.redis, f.memcached)
		if err != nil {
			return err
		}
		ours := fmt.Sprintf("%v: %s against ", w, r.Transport)
		r.ratio(ours+"the best plain peer", rows[0], fastest(rows[4:]), throughput).AtLeast = plainTargets[w.GetPercent]
		r.ratio(ours+"the best pipelined peer", rows[0], rows[3], throughput).AtLeast = pipelinedTargets[w.GetPercent]
		r.ratio(fmt.Sprintf("%v: tcp against the best peer", w), rows[2], fastest(rows[3:]), throughput).AtLeast = 1.2
		r.ratio(ours+"messages only", rows[0], rows[1], throughput)
	}
	return nil
}

func (r *run) latency(ctx context.Context) error {
	f, err := r.loadedField(ctx)
	if err != nil {
		return err
	}
	load := r.load(r.Records, 1)
	for _, op := range []struct {
		name    string
		gets    int
		measure func(turn) float64
		target  float64
	}{{name: "GET", gets: 100, measure: getLatency, target: 20}, {name: "SET", gets: 0, measure: setLatency, target: 10}} {
		rows, err := r.record(ctx, load, bench.Workload{GetPercent: op.gets, Zipfian: true}, f.oneSided, f.tcp, f.redis, f.memcached)
		if err != nil {
			return err
		}
		best := slices.MinFunc(rows[2:], func(a, b Row) int { return int(1000 * (a.Get.P50 + a.Update.P50 - b.Get.P50 - b.Update.P50)) })
		r.ratio("the best peer's median "+op.name+", of ours on "+r.Transport, best, rows[0], op.measure).AtLeast = op.target
		r.ratio("the best peer's median "+op.name+", of ours on tcp", best, rows[1], op.measure)
	}
	return r.nearFloor(ctx, f.oneSided)
}

// nearFloor compares a one-sided GET with the least that any could do.
func (r *run) nearFloor(ctx context.Context, ours entrant) error {
	load := r.load(r.Records, 1)
	bare, err := r.bareTable(ctx, load)
	if err != nil {
		return err
	}
	for _, w := range bench.Workloads[:2] {
		rows, err := r.record(ctx, load, w, ours, bare)
		if err != nil {
			return err
		}
		r.ratio(fmt.Sprintf("%v: time for a GET, of the floor's", w), rows[1], rows[0], throughput).AtMost = 2
	}

	var before, after runtime.MemStats
	trace := bench.Workloads[0].Trace(load.Records, 1_000_000, r.Seed)
	runtime.ReadMemStats(&before)
	timing, err := load.Play(ctx, ours.store, trace, 0)
	runtime.ReadMemStats(&after)
	r.note("allocations of the whole process for each GET", "", float64(after.Mallocs-before.Mallocs)/float64(timing.Ops)).AtMost = 0.01
	return err
}

func (r *run) large(ctx context.Context) error {
	defer r.cleanUp(len(r.cleanUps))
	load := r.load(64, 1)
	load.ValueSize = 4 << 20
	n, err := r.startNode(ctx, cluster.None)
	if err != nil {
		return err
	}
	ours, err := r.dial(ctx, []string{n.tcp.addr}, r.Transport)
	if err == nil {
		_, err = load.Fill(ctx, ours)
	}
	if err != nil {
		return err
	}
	bare, err := r.bareTable(ctx, load)
	if err != nil {
		return err
	}
	for _, gets := range []int{100, 0} {
		rows, err := r.record(ctx, load, bench.Workload{GetPercent: gets}, entrant{name: hydraName + ", " + r.Transport, store: ours, pids: []int{n.pid}}, bare)
		if err != nil {
			return err
		}
		if gets > 0 {
			r.ratio("4 MiB GETs, of a bare copy and checksum", rows[1], rows[0], getLatency).AtLeast = 0.8
		} else {
			r.ratio("4 MiB SETs, of a bare copy and checksum", rows[1], rows[0], setLatency)
		}
	}
	return nil
}

func (r *run) redisBenchmark(ctx context.Context) error {
	f, err := r.loadedField(ctx)
	if err != nil {
		return err
	}
	ours := gateway{f.node.resp, []int{f.node.pid}}
	theirs := gateway{f.redisServer.tcp, []int{f.redisServer.pid}}
	return r.raceGateways(ctx, ours, theirs, redisName, func(string, int) float64 { return 1 })
}

// gateway is where a store speaks the Redis protocol.
type gateway struct {
	endpoint
	pids []int
}

// raceGateways lets two stores take turns under redis-benchmark. target gives that of a test at a pipeline's depth.
func (r *run) raceGateways(ctx context.Context, ours, theirs gateway, peer string, target func(test string, depth int) float64) error {
	for _, variant := range [][]string{{"-P", "1"}, {"-P", "32"}, {"-P", "32", "-r", strconv.Itoa(r.Records)}} {
		depth, _ := strconv.Atoi(variant[1])
		requests := strconv.Itoa(max(int(r.Duration.Seconds()*float64(60_000+25_000*depth)), 2000))
		rates := map[string][2][]float64{}
		for round := range r.Rounds {
			r.Progress(fmt.Sprint(r.name, ": redis-benchmark ", variant, ", round ", round+1))
			for i, at := range []gateway{ours, theirs} {
				err := runRedisBenchmark(ctx, at.endpoint, append(variant, "-n", requests), func(test string, rate float64) {
					both := rates[test]
					both[i] = append(both[i], rate)
					rates[test] = both
				})
				if err != nil {
					return err
				}
				r.settle(ctx, at.pids)
			}
		}
		for _, test := range []string{"SET", "GET"} {
			name := test + " with " + strings.Join(variant, " ")
			ourRates := rates[test][0]
			theirRates := rates[test][1]
			if len(ourRates) != r.Rounds || len(theirRates) != r.Rounds {
				return fmt.Errorf("redis-benchmark has not reported on %s", test)
			}
			r.note(name+", "+hydraName, "/s", ourRates...)
			r.note(name+", "+peer, "/s", theirRates...)
			for i := range ourRates {
				ourRates[i] /= theirRates[i]
			}
			r.note(name+", against "+peer, times, ourRates...).AtLeast = target(test, depth)
		}
	}
	return nil
}

func runRedisBenchmark(ctx context.Context, at endpoint, args []string, result func(test string, rate float64)) error {
	host, port, _ := net.SplitHostPort(at.addr)
	out, err := exec.CommandContext(ctx, "redis-benchmark", append([]string{"-h", host, "-p", port, "-t", "set,get", "--csv"}, args...)...).Output()
	if err != nil {
		return fmt.Errorf("redis-benchmark: %w", err)
	}
	lines, err := csv.NewReader(strings.NewReader(string(out))).ReadAll()
	for _, line := range lines {
		if rate, err := strconv.ParseFloat(line[min(1, len(line)-1)], 64); err == nil {
			result(line[0], rate)
		}
	}
	return err
}
