// Package drill injects faults into a real cluster under load, and checks what the clients saw.
package drill

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/verify/history"
)

// Config describes a run.
type Config struct {
	Faults []Fault
	Rounds int
	// Settings are those of the scratch clusters. The drill's keyspace takes its durability and lease.
	local.Settings
	Compose string        // a docker-compose project to use in place of scratch clusters
	Hold    time.Duration // how long the faults last that are only to be sat out
	Timeout time.Duration // of one fault

	Progress func(what string)
	Done     func(*Result)
}

// Report is the outcome of a run.
type Report struct {
	Transport string    `json:"transport"`
	Results   []*Result `json:"results"`
	Summary   []Summary `json:"summary"`
	Passed    bool      `json:"passed"`
	// Kept is the folder of the cluster in which a fault failed, with its data and logs.
	Kept string `json:"kept,omitempty"`
}

// Result is what happened around one fault. Times are in milliseconds.
type Result struct {
	Fault string `json:"fault"`
	// The longest times without a read and without an acknowledged write, from the fault until all was healed.
	ReadPause  float64 `json:"read_pause_ms"`
	WritePause float64 `json:"write_pause_ms"`
	// NextWrite is from the fault to the acknowledgement of a write that began after it.
	NextWrite float64 `json:"next_write_ms"`

	Reads         int    `json:"reads"`
	OneSidedReads uint64 `json:"one_sided_reads"`
	Writes        int    `json:"writes"`
	UnknownWrites int    `json:"unknown_writes"`
	// UnknownLimit is how many of those the fault would explain.
	UnknownLimit int `json:"unknown_limit"`
	LostWrites   int `json:"lost_writes"`
	// RewoundWrites are the entries of the ledger that were lost as the durability allows.
	RewoundWrites int `json:"rewound_writes"`

	// The reads and writes by the way that they took. The pipelined ones are among those through the Redis gateways.
	GoOperations        int `json:"go_operations"`
	RedisOperations     int `json:"redis_operations"`
	PipelinedOperations int `json:"pipelined_operations"`

	// StatusSamples counts how often the status was asked for, and the next how often while the shard served no read or
	// no write. FalselyHealthy is above 0 if the status has denied such an outage.
	StatusSamples          int `json:"status_samples"`
	StatusSamplesInOutages int `json:"status_samples_in_outages"`
	FalselyHealthy         int `json:"falsely_healthy"`

	// BadKeys counts the keys whose history is not linearizable, as a stale read makes it, or that were read beyond a
	// bound.
	BadKeys   int    `json:"bad_keys"`
	Failovers uint32 `json:"failovers"`
	// Findings are what only this fault measures.
	Findings []string `json:"findings,omitempty"`
	Events   []Event  `json:"events"`
	Failure  string   `json:"failure,omitempty"`

	// Verification compares the copies of the fault's keyspace once it has been healed.
	Verification *control.Verification `json:"verification,omitempty"`

	Breaches []*history.Breach `json:"-"`
	activity []activity
}

// Event is something that the drill did or saw, at a time since the load began.
type Event struct {
	At   float64 `json:"at_ms"`
	What string  `json:"what"`
}

// Summary covers all rounds of one fault.
type Summary struct {
	Fault           string  `json:"fault"`
	Rounds          int     `json:"rounds"`
	MedianNextWrite float64 `json:"median_next_write_ms"`
	MaxNextWrite    float64 `json:"max_next_write_ms"`
}

// Run injects each fault in turn, for so many rounds, and stops at the first that fails. An error means
// that the drill itself could not go on.
func Run(ctx context.Context, config Config) (report *Report, err error) {
	if config.Rounds < 1 || config.Hold <= 0 || config.Timeout <= 0 {
		return nil, errors.New("--rounds, --hold and --timeout must be above zero")
	}
	if err := config.Durability.Check(); err != nil {
		return nil, err
	}
	r := &runner{Config: config, report: &Report{Transport: config.Transport, Results: []*Result{}, Passed: true}}
	defer func() { err = errors.Join(err, r.leave(ctx)) }()
	for i := 0; i < config.Rounds*len(config.Faults) && r.report.Passed; i++ {
		fault := config.Faults[i%len(config.Faults)]
		if err := r.enter(ctx, fault.needs); err != nil {
			return nil, err
		}
		config.Progress(fmt.Sprintf("%s (%d of %d)", fault.Name, i+1, config.Rounds*len(config.Faults)))
		result := r.try(ctx, fault, i)
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		r.report.Results = append(r.report.Results, result)
		r.report.Passed = result.Failure == ""
		config.Done(result)
	}
	r.report.summarize()
	return r.report, nil
}

// runner is a run, with the cluster that it is using.
type runner struct {
	Config
	report    *Report
	bed       testbed
	needs     needs
	keyspaces map[string]bool // that it has created
	ledgers   []ledger
}

func (r *runner) enter(ctx context.Context, needs needs) (err error) {
	if needs == ownProcesses || r.Compose != "" {
		needs = signalsOnly
	}
	if r.bed != nil && r.needs == needs && needs != newCluster {
		return nil
	}
	if err := r.leave(ctx); err != nil {
		return err
	}
	r.Progress("starting a cluster")
	ctx, cancel := context.WithTimeout(ctx, r.Timeout)
	defer cancel()
	var bed testbed
	if r.Compose != "" {
		bed, err = openCompose(ctx, r.Compose)
	} else {
		bed, err = openScratch(ctx, r.Settings, needs)
	}
	if err != nil {
		return err
	}
	r.bed = bed
	r.needs = needs
	r.keyspaces = map[string]bool{}
	r.ledgers = nil
	return r.pauseBalancing(ctx, true) // which would change the roles under a fault's hands
}

func (r *runner) control(ctx context.Context) control.Cluster { return control.At(r.bed.addrs(ctx)...) }

func (r *runner) pauseBalancing(ctx context.Context, paused bool) error {
	_, err := r.control(ctx).Order(ctx, wire.Order{Paused: &paused})
	return err
}

// leave checks once more that the copies are equal and hold the writes of all faults, and gives the cluster up.
func (r *runner) leave(ctx context.Context) (err error) {
	if r.bed == nil {
		return nil
	}
	interrupted := ctx.Err() != nil
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), r.Timeout)
	defer cancel()
	if r.report.Passed && !interrupted {
		r.Progress("checking all copies and writes again")
		err = r.recheckCopies(ctx)
		if err == nil {
			err = r.recheckLedgers(ctx)
		}
	}
	if r.Compose != "" {
		_ = r.pauseBalancing(ctx, false) // if no node answers, the drill has said so
	}
	kept, closeErr := r.bed.close(ctx, !r.report.Passed || err != nil)
	r.bed = nil
	if kept != "" {
		r.report.Kept = kept
	}
	return errors.Join(err, closeErr)
}

func (r *Report) summarize() {
	times := map[string][]float64{}
	for _, result := range r.Results {
		if times[result.Fault] == nil {
			r.Summary = append(r.Summary, Summary{Fault: result.Fault})
		}
		times[result.Fault] = append(times[result.Fault], result.NextWrite)
	}
	for i := range r.Summary {
		s := &r.Summary[i]
		sorted := slices.Sorted(slices.Values(times[s.Fault]))
		s.Rounds, s.MedianNextWrite, s.MaxNextWrite = len(sorted), sorted[len(sorted)/2], slices.Max(sorted)
	}
}
