// Package compare measures HydraDB beside Redis and memcached, which it starts itself, on loopback.
package compare

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/verify/bench"
	"github.com/hydradb/hydradb/verbs"
)

const valueSize = 32

// Config describes a run.
type Config struct {
	Cases     []string
	Records   int
	Callers   int
	Rounds    int
	Duration  time.Duration // of one store's turn
	Transport string        // the one-sided one
	Seed      uint64
	Progress  func(what string)
}

type benchCase struct {
	name string
	run  func(*run, context.Context) error
}

var cases = []benchCase{
	{"floor", (*run).floor},
	{"ycsb", (*run).ycsb},
	{"latency", (*run).latency},
	{"redis-benchmark", (*run).redisBenchmark},
	{"large", (*run).large},
	{"copies", (*run).copies},
	{"default-cluster", (*run).defaultCluster},
	{"durability", (*run).durability},
	{"folder", (*run).folder},
	{"direct-set", (*run).directSet},
	{"import", (*run).importRows},
	{"scale", (*run).scale},
	{"restart", (*run).restartTime},
}

// Cases lists the names of the cases.
func Cases() (names []string) {
	for _, c := range cases {
		names = append(names, c.name)
	}
	return names
}

func (c *Config) check() error {
	for _, name := range c.Cases {
		if !slices.Contains(Cases(), name) {
			return fmt.Errorf("unknown case %q: use %s", name, strings.Join(Cases(), ", "))
		}
	}
	switch {
	case c.Records < 1000 || c.Records > 100_000_000 || c.Callers < 1 || c.Callers > 1000 || c.Rounds < 1 || c.Duration <= 0:
		return errors.New("--records must be from 1000 to 100000000, --callers from 1 to 1000, and --rounds and --duration above zero")
	case c.Transport != verbs.SHM.String() && c.Transport != verbs.RDMA.String():
		return errors.New("--transport must be shm or rdma; tcp is measured beside either")
	}
	for _, program := range []string{"redis-server", "redis-benchmark", "redis-cli", "memcached"} {
		if _, err := exec.LookPath(program); err != nil {
			return fmt.Errorf("%w: run `make bench`, or install redis-server, redis-tools and memcached", err)
		}
	}
	return nil
}

// run holds what the cases share.
type run struct {
	Config
	report   *Report
	dir      string
	nextPort int
	name     string // of the case in hand
	cleanUps []func()
	field    *field // once a case has needed it
	// sustained makes turns long enough to include a disk's background work, and lets the rest of that end between
	// them.
	sustained bool
}

// Run runs the cases, and leaves nothing behind.
func Run(ctx context.Context, c Config) (_ *Report, err error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	r := &run{Config: c, report: newReport(ctx, &c)}
	defer r.cleanUp(0)
	r.dir, err = os.MkdirTemp("", "hydra-bench-")
	if err != nil {
		return nil, err
	}
	r.later(func() { _ = os.RemoveAll(r.dir) })
	var release func()
	r.nextPort, release, err = local.ReservePorts()
	if err != nil {
		return nil, err
	}
	r.later(release)
	for _, each := range cases {
		r.name = each.name
		r.sustained = false
		if slices.Contains(c.Cases, each.name) {
			if err := each.run(r, ctx); err != nil {
				return nil, fmt.Errorf("%s: %w", each.name, errors.Join(err, ctx.Err()))
			}
		}
	}
	return r.report, nil
}

func (r *run) later(f func()) { r.cleanUps = append(r.cleanUps, f) }

// cleanUp undoes all but the first so many things.
func (r *run) cleanUp(keep int) {
	for _, f := range slices.Backward(r.cleanUps[keep:]) {
		f()
	}
	r.cleanUps = r.cleanUps[:keep]
}

func (r *run) load(records, callers int) bench.Load {
	return bench.Load{Records: records, ValueSize: valueSize, Callers: callers, Progress: func(string, int, int) {}}
}

// entrant is a store in a race.
type entrant struct {
	name  string
	store bench.Store
	pids  []int // of its servers
}

// race lets the entrants take turns at a workload, round after round, and returns a row for each.
func (r *run) race(ctx context.Context, load bench.Load, w bench.Workload, rounds int, entrants ...entrant) ([]Row, error) {
	// Long enough that a fast store does not find all that it needs in the processor's caches again.
	trace := w.Trace(load.Records, max(4*load.Records, 1<<16), r.Seed)
	turns := make([][]turn, len(entrants))
	for round := range rounds {
		for i := range entrants {
			i = (i + round) % len(entrants) // so that none always follows the same one
			e := entrants[i]
			r.Progress(fmt.Sprintf("%s: %v, round %d, %s", r.name, w, round+1, e.name))
			t, err := r.takeTurn(ctx, load, trace, e, round == 0)
			if err != nil {
				return nil, fmt.Errorf("%v on %s: %w", w, e.name, err)
			}
			turns[i] = append(turns[i], t)
		}
	}
	var rows []Row
	for i, e := range entrants {
		rows = append(rows, newRow(r.name, w, e.name, load.Callers, turns[i]))
	}
	return rows, nil
}

type turn struct {
	bench.Timing
	serverCPU time.Duration
}

func (r *run) takeTurn(ctx context.Context, load bench.Load, trace *bench.Trace, e entrant, first bool) (t turn, err error) {
	warmUp := r.Duration / 10
	if first {
		warmUp = r.Duration / 2
	}
	if _, err := load.Play(ctx, e.store, trace, warmUp); err != nil {
		return t, err
	}
	before := cpuTime(e.pids)
	t.Timing, err = load.Play(ctx, e.store, trace, r.turnLength())
	t.serverCPU = cpuTime(e.pids) - before
	if err == nil && t.Misses > 0 {
		err = fmt.Errorf("%d records were missing", t.Misses)
	}
	r.settle(ctx, e.pids)
	return t, errors.Join(err, ctx.Err())
}

func (r *run) turnLength() time.Duration {
	if r.sustained {
		return 5 * r.Duration
	}
	return r.Duration
}

// settle waits, in a sustained case, until the servers have done what their turn has left over. A node starts some of
// that only after three seconds without a write.
func (r *run) settle(ctx context.Context, pids []int) {
	const leastLooks, mostLooks = 16, 240
	look := r.Duration / 4
	for looks := 1; r.sustained && looks <= mostLooks && ctx.Err() == nil; looks++ {
		before := cpuTime(pids)
		time.Sleep(look)
		if looks >= leastLooks && cpuTime(pids)-before < look/5 {
			return
		}
	}
}

// record is race for the report.
func (r *run) record(ctx context.Context, load bench.Load, w bench.Workload, entrants ...entrant) ([]Row, error) {
	rows, err := r.race(ctx, load, w, r.Rounds, entrants...)
	r.report.Rows = append(r.report.Rows, rows...)
	return rows, err
}
