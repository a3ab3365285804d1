package main

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/verify/bench"
	"github.com/hydradb/hydradb/verbs"
)

func benchCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Load records and run YCSB mixes on them",
		Long: `Load records, run YCSB mixes on them, and check every value that is read.
The keys are bench:0000000000 and up. They replace any that exist, and stay in the keyspace.`,
		Args: arguments(0, 0),
	}
	options := newBenchOptions(cmd.Flags(), &g.target)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := options.resolve(cmd)
		if err != nil {
			return err
		}
		report, err := bench.Run(cmd.Context(), config)
		clearProgress()
		if err != nil {
			return err
		}
		return g.output.report(report, func(p *page) {
			printBench(p, report)
			printWork(p, report.Workloads)
		})
	}
	cmd.AddCommand(benchCacheCommand(g), benchCompareCommand(g), benchEchoCommand())
	return cmd
}

// benchOptions are the flags of bench.
type benchOptions struct {
	config bench.Config // holds the flags that need no conversion

	target         *target
	keyspace       *dialer
	workloads      []string
	pointerSharing bool
}

func newBenchOptions(flags *pflag.FlagSet, t *target) *benchOptions {
	o := &benchOptions{target: t, keyspace: newDialer(flags, t, cluster.DefaultKeyspace)}
	var allWorkloads []string
	for _, workload := range bench.Workloads {
		allWorkloads = append(allWorkloads, workload.String())
	}
	flags.IntVar(&o.config.Records, "records", 1_000_000, "number of records to load")
	flags.IntVar(&o.config.Ops, "ops", 0, "number of operations in each workload (default: twice the records)")
	flags.IntVar(&o.config.Callers, "callers", 50, callersUsage)
	flags.IntVar(&o.config.ValueSize, "value-size", 32, "size of each value, in bytes")
	flags.StringSliceVar(&o.workloads, "workloads", allWorkloads,
		"workloads to run, each zipf-N or uniform-N, with N percent GETs")
	flags.BoolVar(&o.config.SkipLoad, "skip-load", false, "load nothing, and use the records of an earlier run")
	flags.Uint64Var(&o.config.Seed, "seed", 1, seedUsage)
	flags.BoolVar(&o.pointerSharing, "pointer-sharing", true,
		"share remote pointers with this user's other clients on this host")
	return o
}

// resolve returns the benchmark's whole configuration.
func (o *benchOptions) resolve(cmd *cobra.Command) (bench.Config, error) {
	config := o.config
	config.Progress = showBenchProgress
	config.Dial = o.dial
	config.NodeWork = o.nodeWork
	if !cmd.Flags().Changed("ops") {
		config.Ops = 2 * config.Records
	}
	for _, name := range o.workloads {
		workload, err := bench.ParseWorkload(name)
		if err != nil {
			return config, err
		}
		config.Workloads = append(config.Workloads, workload)
	}
	return config, nil
}

func (o *benchOptions) dial(ctx context.Context) (*client.Client, error) {
	return o.keyspace.dial(ctx, client.WithPointerSharing(o.pointerSharing))
}

// nodeWork sums the RDMA work that all nodes have done, if they can be asked. A keyspace's token does not allow that.
func (o *benchOptions) nodeWork(ctx context.Context) (sum verbs.Work, ok bool) {
	c, err := o.target.reach()
	if err != nil {
		return sum, false
	}
	survey, err := c.Look(ctx)
	if err != nil {
		return sum, false
	}
	for _, answer := range survey.Answers {
		sum = sum.Add(answer.Work, 1)
	}
	return sum, true
}

func showBenchProgress(phase string, done, total int) {
	showProgress(fmt.Sprintf("%s: %d%%", phase, 100*done/total))
}

func printBench(p *page, report *bench.Report) {
	p.line("%s records with %d-byte keys and %d-byte values, %d callers",
		humanize.Comma(int64(report.Records)), report.KeySize, report.ValueSize, report.Callers)
	if load := report.Load; load != nil {
		p.line("loaded in %.1f s, %s per second", load.Seconds, humanize.Comma(int64(load.OpsPerSecond)))
	}
	p.line("")
	p.row("WORKLOAD", "TRANSPORT", "OPS/S", "GET p50 / p99 µs", "SET p50 / p99 µs", "ONE-SIDED", "BY POINTER", "MISSES")
	for _, result := range report.Workloads {
		transports := slices.Sorted(maps.Keys(result.Client.ByProvider))
		p.row(
			result.Workload,
			orDash(strings.Join(transports, "+")),
			humanize.Comma(int64(result.OpsPerSecond)),
			latencyText(result.Get),
			latencyText(result.Update),
			fmt.Sprintf("%.2f%%", 100*result.OneSidedShare),
			fmt.Sprintf("%.1f%%", 100*result.PointerShare),
			result.Misses,
		)
		if result.Client.OneSidedError != "" {
			warn("some reads could not be one-sided: " + result.Client.OneSidedError)
		}
	}
}

func latencyText(latency bench.Latency) string {
	if latency.Count == 0 {
		return "-"
	}
	return fmt.Sprintf("%.1f / %.1f", latency.P50, latency.P99)
}

// printWork prints nothing unless some workload ran on RDMA.
func printWork(p *page, results []bench.Result) {
	if !slices.ContainsFunc(results, func(result bench.Result) bool { return result.ClientWork != nil }) {
		return
	}
	p.line("\nOn RDMA, for each operation:")
	p.row("WORKLOAD", "IN", "WORK REQUESTS", "SIGNALLED", "INLINE", "POSTS", "CGO CALLS")
	for _, result := range results {
		printWorkRow(p, &result, "client", result.ClientWork)
		printWorkRow(p, &result, "nodes", result.NodeWork)
	}
}

func printWorkRow(p *page, result *bench.Result, side string, work *verbs.Work) {
	if work == nil {
		return
	}
	perOp := func(count int64) string { return fmt.Sprintf("%.2f", float64(count)/float64(result.Ops)) }
	p.row(result.Workload, side,
		perOp(work.Requests), perOp(work.Signalled), perOp(work.Inline), perOp(work.Posts), perOp(work.CgoCalls))
}
