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
	"github.com/spf13/pflag"

	"github.com/hydradb/hydradb/internal/verify/bench"
	"github.com/hydradb/hydradb/internal/verify/bench/compare"
	"github.com/hydradb/hydradb/verbs"
)

func benchCompareCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "compare",
		Short: "Measure HydraDB beside Redis and memcached",
		Long: `Start nodes, redis-server and memcached on this host, and let them take turns at the same workloads.
It never touches the cluster of --dir or --addr.`,
		Args: arguments(0, 0),
	}
	config := comparisonFlags(cmd.Flags())
	out := cmd.Flags().String("out", "", "folder in which to save bench.json and the chart bench.svg")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		// A bad folder should show now, and not after a quarter of an hour.
		if *out != "" {
			if err := os.MkdirAll(*out, 0o755); err != nil {
				return fmt.Errorf("choose another --out: %w", err)
			}
		}
		report, err := compare.Run(cmd.Context(), *config)
		clearProgress()
		if err != nil {
			return err
		}
		printErr := g.output.report(report, func(p *page) {
			printComparison(p, report)
			printTargets(p, report)
		})
		if *out == "" {
			return printErr
		}
		saveErr := saveComparison(*out, report)
		return errors.Join(printErr, saveErr)
	}
	return cmd
}

// comparisonFlags returns the configuration that the flags of `bench compare` write into.
func comparisonFlags(flags *pflag.FlagSet) *compare.Config {
	config := &compare.Config{Progress: showProgress}
	flags.StringSliceVar(&config.Cases, "cases", compare.Cases(), "cases to run")
	flags.IntVar(&config.Records, "records", 1_000_000,
		"number of records to load; the case scale also loads ten times as many")
	flags.IntVar(&config.Callers, "callers", 50, "number of goroutines that send requests")
	flags.IntVar(&config.Rounds, "rounds", 5, "number of rounds, whose medians are reported")
	flags.DurationVar(&config.Duration, "duration", time.Second, "how long each store runs in one round")
	flags.StringVar(&config.Transport, "transport", verbs.SHM.String(),
		"transport to measure beside tcp: shm or rdma")
	flags.Uint64Var(&config.Seed, "seed", 1, seedUsage)
	return config
}

func saveComparison(dir string, report *compare.Report) error {
	data, encodeErr := json.MarshalIndent(report, "", "  ")
	var chart strings.Builder
	drawErr := report.WriteChart(&chart)
	if err := errors.Join(encodeErr, drawErr); err != nil {
		return err
	}
	dataErr := os.WriteFile(filepath.Join(dir, "bench.json"), append(data, '\n'), 0o644)
	chartErr := os.WriteFile(filepath.Join(dir, "bench.svg"), []byte(chart.String()), 0o644)
	return errors.Join(dataErr, chartErr)
}

func printComparison(p *page, report *compare.Report) {
	p.line("%d cores of %s; %s. Medians of %d rounds.",
		report.Cores, report.Machine, strings.Join(report.Peers, ", "), report.Rounds)
	p.line("All on one host. The figures for shm say nothing of a network, or of RDMA.\n")
	p.row("CASE", "WORKLOAD", "CALLERS", "STORE", "OPS/S", "RANGE",
		"GET p50 / p99 / p99.9 µs", "SET p50 / p99 / p99.9 µs", "SERVER CPU µs/OP")
	for _, row := range report.Rows {
		p.row(row.Case, row.Workload, row.Callers, row.Store,
			rounded(row.OpsPerSecond.Median), rangeText(row.OpsPerSecond),
			percentilesText(row.Get), percentilesText(row.Update), fmt.Sprintf("%.2f", row.ServerCPU))
	}
}

func printTargets(p *page, report *compare.Report) {
	p.line("")
	p.row("CASE", "FIGURE", "VALUE", "RANGE", "TARGET")
	for _, figure := range report.Figures {
		verdict := "MISSED"
		if figure.Met() {
			verdict = "met"
		}
		var goal string
		switch {
		case figure.AtLeast > 0:
			goal = fmt.Sprintf("%v or more: %s", figure.AtLeast, verdict)
		case figure.AtMost > 0:
			goal = fmt.Sprintf("%v or less: %s", figure.AtMost, verdict)
		}
		p.row(figure.Case, figure.Name, rounded(figure.Median)+" "+figure.Unit, rangeText(figure.Spread), goal)
	}
}

// rounded gives a whole number from 100 up, and three digits below that.
func rounded(value float64) string {
	if value >= 100 {
		return humanize.Comma(int64(value + 0.5))
	}
	return fmt.Sprintf("%.3g", value)
}

func rangeText(spread compare.Spread) string {
	if spread.Min == spread.Max {
		return "-"
	}
	return rounded(spread.Min) + " to " + rounded(spread.Max)
}

func percentilesText(latency bench.Latency) string {
	if latency.Count == 0 {
		return "-"
	}
	return rounded(latency.P50) + " / " + rounded(latency.P99) + " / " + rounded(latency.P999)
}

// benchEchoCommand is run by `bench compare` as a child process.
func benchEchoCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "echo WAY WHERE",
		Hidden: true,
		Args:   arguments(2, 2),
		RunE:   func(_ *cobra.Command, args []string) error { return compare.Echo(args[0], args[1]) },
	}
}
