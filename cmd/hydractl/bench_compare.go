package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/verify/bench"
	"github.com/hydradb/hydradb/internal/verify/bench/compare"
	"github.com/hydradb/hydradb/verbs"
)

func benchCompareCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "compare", Args: arguments(0, 0), Short: "Measure HydraDB beside Redis and memcached",
		Long: "Start nodes, redis-server and memcached on this host, and let them take turns at the same workloads.\n" +
			"It never touches the cluster of --dir or --addr.",
	}
	flags := cmd.Flags()
	config := compare.Config{Progress: progress{}.Progress}
	flags.StringSliceVar(&config.Cases, "cases", compare.Cases(), "to run")
	flags.IntVar(&config.Records, "records", 1_000_000, "to load; scale also loads ten times as many")
	flags.IntVar(&config.Callers, "callers", 50, "goroutines")
	flags.IntVar(&config.Rounds, "rounds", 5, "of which the medians are taken")
	flags.DurationVar(&config.Duration, "duration", time.Second, "of one store's turn")
	flags.StringVar(&config.Transport, "transport", verbs.SHM.String(), "shm or rdma; tcp is measured beside it")
	flags.Uint64Var(&config.Seed, "seed", 1, "of the operations")
	out := flags.String("out", "", "folder for bench.json and the chart bench.svg")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *out != "" {
			if err := os.MkdirAll(*out, 0o755); err != nil { // now, not after a quarter of an hour
				return fmt.Errorf("choose another --out: %w", err)
			}
		}
		report, err := compare.Run(cmd.Context(), config)
		progress{}.clear()
		if err != nil {
			return err
		}
		err = g.report(report, func(p *page) { printComparison(p, report) })
		if *out != "" {
			err = errors.Join(err, saveComparison(*out, report))
		}
		return err
	}
	return cmd
}

func saveComparison(dir string, report *compare.Report) error {
	var chart strings.Builder
	data, err := json.MarshalIndent(report, "", "  ")
	err = errors.Join(err, report.WriteChart(&chart))
	if err != nil {
		return err
	}
	return errors.Join(os.WriteFile(filepath.Join(dir, "bench.json"), append(data, '\n'), 0o644),
		os.WriteFile(filepath.Join(dir, "bench.svg"), []byte(chart.String()), 0o644))
}

// figure gives three digits or so.
func figure(value float64) string {
	if value >= 100 {
		return humanize.Comma(int64(value + 0.5))
	}
	return fmt.Sprintf("%.3g", value)
}

func percentiles(l bench.Latency) string {
	if l.Count == 0 {
		return "-"
	}
	return figure(l.P50) + " / " + figure(l.P99) + " / " + figure(l.P999)
}

func printComparison(p *page, report *compare.Report) {
	p.line("%d cores of %s; %s. Medians of %d rounds.", report.Cores, report.Machine, strings.Join(report.Peers, ", "), report.Rounds)
	p.line("All on one host. The figures for shm say nothing of a network, or of RDMA.\n")
	rangeOf := func(s compare.Spread) string {
		if s.Min == s.Max {
			return "-"
		}
		return figure(s.Min) + " to " + figure(s.Max)
	}
	p.row("CASE", "WORKLOAD", "CALLERS", "STORE", "OPS/S", "RANGE", "GET p50 / p99 / p99.9 µs", "SET p50 / p99 / p99.9 µs", "SERVER CPU µs/OP")
	for _, r := range report.Rows {
		p.row(r.Case, r.Workload, r.Callers, r.Store, figure(r.OpsPerSecond.Median), rangeOf(r.OpsPerSecond),
			percentiles(r.Get), percentiles(r.Update), fmt.Sprintf("%.2f", r.ServerCPU))
	}
	p.line("\nCASE\tFIGURE\tVALUE\tRANGE\tTARGET")
	for _, f := range report.Figures {
		target := ""
		verdict := map[bool]string{true: "met", false: "MISSED"}[f.Met()]
		if f.AtLeast > 0 {
			target = fmt.Sprintf("%v or more: %s", f.AtLeast, verdict)
		} else if f.AtMost > 0 {
			target = fmt.Sprintf("%v or less: %s", f.AtMost, verdict)
		}
		p.row(f.Case, f.Name, figure(f.Median)+" "+f.Unit, rangeOf(f.Spread), target)
	}
}

func benchEchoCommand() *cobra.Command {
	return &cobra.Command{
		Use: "echo WAY WHERE", Hidden: true, Args: arguments(2, 2),
		RunE: func(_ *cobra.Command, args []string) error { return compare.Echo(args[0], args[1]) },
	}
}
