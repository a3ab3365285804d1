package compare

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/verify/bench"
)

// The names of the entrants start with these.
const (
	hydraName     = "HydraDB"
	redisName     = "Redis"
	pipelinedName = "Redis, pipelined"
	memcachedName = "memcached"
)

// entrant is a store in a race.
type entrant struct {
	name  string // unique within the race
	store bench.Store
	pids  []int // of its servers
}

// turn is what one entrant has done in one round.
type turn struct {
	bench.Timing
	serverCPU time.Duration
}

// results have a row for each entrant of a race.
type results []Row

func (r results) of(e entrant) Row {
	i := slices.IndexFunc(r, func(row Row) bool { return row.Store == e.name })
	return r[i]
}

// fastest returns the one of some entrants that has the highest median throughput.
func (r results) fastest(entrants ...entrant) entrant {
	return slices.MaxFunc(entrants, func(a, b entrant) int {
		return int(r.of(a).OpsPerSecond.Median - r.of(b).OpsPerSecond.Median)
	})
}

// racer runs the races of one case.
type racer struct {
	config   *Config
	caseName string
	// sustained makes turns long enough to include a disk's background work, and lets the rest of that work end between
	// two turns.
	sustained bool
}

// longTrace has so many operations that a fast store does not find all that it needs in the processor's caches when
// the trace comes round again.
func longTrace(w bench.Workload, records int, seed uint64) *bench.Trace {
	return w.Trace(records, max(4*records, 1<<16), seed)
}

// race lets the entrants take turns at a workload, round after round.
func (r *racer) race(
	ctx context.Context,
	load bench.Load,
	w bench.Workload,
	rounds int,
	entrants []entrant,
) (results, error) {
	trace := longTrace(w, load.Records, r.config.Seed)
	turns := make([][]turn, len(entrants))
	for round := range rounds {
		for place := range entrants {
			i := (round + place) % len(entrants) // Each round begins with another entrant.
			e := entrants[i]
			r.config.Progress(fmt.Sprintf("%s: %v, round %d, %s", r.caseName, w, round+1, e.name))
			t, err := r.takeTurn(ctx, load, trace, e, round)
			if err != nil {
				return nil, fmt.Errorf("%v on %s: %w", w, e.name, err)
			}
			turns[i] = append(turns[i], t)
		}
	}

	var rows results
	for i, e := range entrants {
		rows = append(rows, newRow(r.caseName, w, e.name, load.Callers, turns[i]))
	}
	return rows, nil
}

func (r *racer) takeTurn(ctx context.Context, load bench.Load, trace *bench.Trace, e entrant, round int) (turn, error) {
	if _, err := load.Play(ctx, e.store, trace, r.warmUpLength(round)); err != nil {
		return turn{}, err
	}
	before := cpuTime(e.pids)
	timing, err := load.Play(ctx, e.store, trace, r.turnLength())
	t := turn{Timing: timing, serverCPU: cpuTime(e.pids) - before}
	if err == nil && t.Misses > 0 {
		err = fmt.Errorf("%d records were missing", t.Misses)
	}
	r.maybeSettle(ctx, e.pids)
	return t, errors.Join(err, ctx.Err())
}

func (r *racer) warmUpLength(round int) time.Duration {
	if round == 0 {
		return r.config.Duration / 2
	}
	return r.config.Duration / 10
}

func (r *racer) turnLength() time.Duration {
	if r.sustained {
		return 5 * r.config.Duration
	}
	return r.config.Duration
}

// sustain makes the case's later races sustained ones, and waits until some servers are idle.
func (r *racer) sustain(ctx context.Context, pids []int) {
	r.sustained = true
	r.maybeSettle(ctx, pids)
}

// maybeSettle waits, in a sustained case, until the servers have done what their turn has left over. That takes a few
// looks at the least, since a node starts some of that work only after three seconds without a write.
func (r *racer) maybeSettle(ctx context.Context, pids []int) {
	const (
		leastLooks = 16
		mostLooks  = 240
	)
	if !r.sustained {
		return
	}
	interval := r.config.Duration / 4
	for looks := 1; looks <= mostLooks && ctx.Err() == nil; looks++ {
		before := cpuTime(pids)
		time.Sleep(interval)
		idle := cpuTime(pids)-before < interval/5
		if idle && looks >= leastLooks {
			return
		}
	}
}

// chooseFastest has some ways to reach one store race on a few records. That race is not part of the report.
func (r *racer) chooseFastest(ctx context.Context, entrants []entrant) (entrant, error) {
	const (
		mostRecords = 10_000
		mostRounds  = 3
	)
	load := newLoad(min(r.config.Records, mostRecords), r.config.Callers)
	for _, e := range entrants {
		if _, err := load.Fill(ctx, e.store); err != nil {
			return entrant{}, err
		}
	}
	workload := bench.Workload{GetPercent: 90, Zipfian: true}
	rows, err := r.race(ctx, load, workload, min(r.config.Rounds, mostRounds), entrants)
	if err != nil {
		return entrant{}, err
	}
	return rows.fastest(entrants...), nil
}
