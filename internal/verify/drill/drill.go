package drill

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hydradb/hydradb/internal/ops/local"
)

// Config describes a run.
type Config struct {
	Faults []Fault
	Rounds int
	// Settings are those of the scratch clusters. The drill's keyspace takes its durability and lease from them.
	local.Settings
	// Compose names a docker-compose project to use in place of scratch clusters.
	Compose string
	// Hold is how long a fault lasts if it has no reaction to wait for.
	Hold time.Duration
	// Timeout limits each trial.
	Timeout time.Duration

	// Progress is told what the drill is about to do.
	Progress func(what string)
	// Done is given the result of each trial.
	Done func(*Result)
}

// Run injects each fault in turn, for as many rounds as the configuration asks, and stops at the first fault that
// fails. An error means that the drill itself could not go on.
func Run(ctx context.Context, config Config) (*Report, error) {
	if config.Rounds < 1 || config.Hold <= 0 || config.Timeout <= 0 {
		return nil, errors.New("--rounds, --hold and --timeout must be above zero")
	}
	if err := config.Durability.Check(); err != nil {
		return nil, err
	}
	r := &runner{
		config: &config,
		report: &Report{Transport: config.Transport, Results: []*Result{}, Passed: true},
	}
	return r.run(ctx)
}

// runner takes a run through its trials, and replaces the cluster when the next fault needs another kind.
type runner struct {
	config  *Config
	report  *Report
	cluster *testCluster // nil before the first trial, and between two clusters
}

func (r *runner) run(ctx context.Context) (_ *Report, err error) {
	defer func() { err = errors.Join(err, r.closeCluster(ctx)) }()

	faults := r.config.Faults
	trials := r.config.Rounds * len(faults)
	for i := range trials {
		fault := faults[i%len(faults)]
		if err := r.ensureCluster(ctx, fault.needs); err != nil {
			return nil, err
		}
		r.config.Progress(fmt.Sprintf("%s (%d of %d)", fault.Name, i+1, trials))
		result := runTrial(ctx, r.config, r.cluster, fault, i)
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		r.report.add(result)
		r.config.Done(result)
		if !r.report.Passed {
			break
		}
	}
	r.report.summarize()
	return r.report, nil
}

// ensureCluster keeps the current cluster if a fault with these needs can use it, and otherwise starts another.
func (r *runner) ensureCluster(ctx context.Context, needs clusterKind) error {
	// An ordinary scratch cluster consists of the drill's own processes, and containers come in only one kind.
	if needs == ownProcesses || r.config.Compose != "" {
		needs = anyCluster
	}
	if r.cluster != nil && r.cluster.kind == needs && needs != newCluster {
		return nil
	}
	if err := r.closeCluster(ctx); err != nil {
		return err
	}

	r.config.Progress("starting a cluster")
	ctx, cancel := context.WithTimeout(ctx, r.config.Timeout)
	defer cancel()
	opened, err := openCluster(ctx, r.config, needs)
	if err != nil {
		return err
	}
	r.cluster = opened
	// Balancing would change the nodes' roles in the middle of a fault.
	return r.cluster.pauseBalancing(ctx, true)
}

// closeCluster checks the current cluster for the last time, and gives it up. After a failure it keeps data and logs.
func (r *runner) closeCluster(ctx context.Context) (err error) {
	if r.cluster == nil {
		return nil
	}
	interrupted := ctx.Err() != nil
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), r.config.Timeout)
	defer cancel()

	if r.report.Passed && !interrupted {
		r.config.Progress("checking all copies and writes again")
		err = r.recheck(ctx)
	}
	if r.config.Compose != "" {
		_ = r.cluster.pauseBalancing(ctx, false) // If no node answers, the drill has already said so.
	}
	failed := !r.report.Passed || err != nil
	kept, closeErr := r.cluster.close(ctx, failed)
	r.cluster = nil
	if kept != "" {
		r.report.Kept = kept
	}
	return errors.Join(err, closeErr)
}

// recheck looks for harm that a fault has done outside its own trial: to the copies of other keyspaces, or to the
// writes of earlier trials. Then it drops the drill's keyspaces.
func (r *runner) recheck(ctx context.Context) error {
	_, err := verifyCopies(ctx, r.cluster)
	if errors.Is(err, errCopiesDiffer) {
		r.report.Passed = false
	}
	if err != nil {
		return err
	}

	lost, err := r.cluster.ledgers.countLost(ctx, r.cluster)
	if lost > 0 {
		r.report.Passed = false
		return fmt.Errorf("%d acknowledged writes that survived their own fault were lost in a later one", lost)
	}
	return errors.Join(err, r.cluster.dropKeyspaces(ctx))
}
