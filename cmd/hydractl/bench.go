package main

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/verify/bench"
	"github.com/hydradb/hydradb/verbs"
)

func benchCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "bench", Args: arguments(0, 0), Short: "Load records and run YCSB mixes on them",
		Long: "Load records, run YCSB mixes on them, and check every value that is read.\n" +
			"The keys are bench:0000000000 and up. They replace any that exist, and stay in the keyspace.",
	}
	var names []string
	for _, w := range bench.Workloads {
		names = append(names, w.String())
	}
	flags := cmd.Flags()
	dial := g.clientFlags(cmd, cluster.DefaultKeyspace)
	sharing := flags.Bool("pointer-sharing", true, "share remote pointers with this user's other clients on this host")
	config := bench.Config{
		Dial: func(ctx context.Context) (*client.Client, error) {
			return dial(ctx, client.WithPointerSharing(*sharing))
		},
		Load: bench.Load{Progress: benchProgress}, NodeWork: g.nodeWork,
	}
	flags.IntVar(&config.Records, "records", 1_000_000, "to load")
	flags.IntVar(&config.Ops, "ops", 0, "in each workload (default: twice the records)")
	flags.IntVar(&config.Callers, "callers", 50, "goroutines that share one client")
	flags.IntVar(&config.ValueSize, "value-size", 32, "in bytes")
	flags.StringSliceVar(&names, "workloads", names, "each zipf-N or uniform-N, with N percent GETs")
	flags.BoolVar(&config.SkipLoad, "skip-load", false, "use the records of an earlier run")
	flags.Uint64Var(&config.Seed, "seed", 1, "of the operations")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if !flags.Changed("ops") {
			config.Ops = 2 * config.Records
		}
		for _, name := range names {
			w, err := bench.ParseWorkload(name)
			if err != nil {
				return err
			}
			config.Workloads = append(config.Workloads, w)
		}
		report, err := bench.Run(cmd.Context(), config)
		progress{}.clear()
		if err != nil {
			return err
		}
		return g.report(report, func(p *page) { printBench(p, report) })
	}
	cmd.AddCommand(benchCacheCommand(g), benchCompareCommand(g), benchEchoCommand())
	return cmd
}

func (g *globals) nodeWork(ctx context.Context) (sum verbs.Work, ok bool) {
	c, err := g.reach()
	if err != nil {
		return sum, false
	}
	survey, err := c.Look(ctx)
	if err != nil {
		return sum, false // a keyspace's token cannot ask
	}
	for _, answer := range survey.Answers {
		sum = sum.Add(verbs.Work(answer.Work), 1)
	}
	return sum, true
}

func benchProgress(phase string, done, total int) {
	progress{}.Progress(fmt.Sprintf("%s: %d%%", phase, 100*done/total))
}

func printBench(p *page, report *bench.Report) {
	count := func(n float64) string { return humanize.Comma(int64(n)) }
	latency := func(l bench.Latency) string {
		if l.Count == 0 {
			return "-"
		}
		return fmt.Sprintf("%.1f / %.1f", l.P50, l.P99)
	}
	p.line("%s records with %d-byte keys and %d-byte values, %d callers", count(float64(report.Records)), report.KeySize, report.ValueSize, report.Callers)
	if load := report.Load; load != nil {
		p.line("loaded in %.1f s, %s per second", load.Seconds, count(load.OpsPerSecond))
	}
	p.line("")
	p.row("WORKLOAD", "TRANSPORT", "OPS/S", "GET p50 / p99 µs", "SET p50 / p99 µs", "ONE-SIDED", "BY POINTER", "MISSES")
	for _, r := range report.Workloads {
		p.row(r.Workload, orDash(strings.Join(slices.Sorted(maps.Keys(r.Client.ByProvider)), "+")), count(r.OpsPerSecond), latency(r.Get), latency(r.Update),
			fmt.Sprintf("%.2f%%", 100*r.OneSidedShare), fmt.Sprintf("%.1f%%", 100*r.PointerShare), r.Misses)
		if r.Client.OneSidedError != "" {
			progress{}.Warn("some reads could not be one-sided: " + r.Client.OneSidedError)
		}
	}
	printWork(p, report.Workloads)
}

func printWork(p *page, results []bench.Result) {
	if !slices.ContainsFunc(results, func(r bench.Result) bool { return r.ClientWork != nil }) {
		return
	}
	p.line("\nOn RDMA, for each operation:")
	p.row("WORKLOAD", "IN", "WORK REQUESTS", "SIGNALLED", "INLINE", "POSTS", "CGO CALLS")
	for _, r := range results {
		each := func(count int64) string { return fmt.Sprintf("%.2f", float64(count)/float64(r.Ops)) }
		for i, w := range []*verbs.Work{r.ClientWork, r.NodeWork} {
			if w != nil {
				p.row(r.Workload, [...]string{"client", "nodes"}[i], each(w.Requests), each(w.Signalled), each(w.Inline), each(w.Posts), each(w.CgoCalls))
			}
		}
	}
}
