package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/verify/bench"
	"github.com/hydradb/hydradb/verbs"
)

func benchCacheCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "cache", Args: arguments(0, 0), Short: "Measure eviction, pointer sharing and the use of memory",
		Long: "Measure eviction, pointer sharing and the use of memory, with keys drawn by Zipf 0.99 and set on a miss.\n" +
			"Each case creates keyspaces named bench-..., and drops them again.",
	}
	flags := cmd.Flags()
	config := bench.CacheConfig{Progress: benchProgress}
	flags.StringSliceVar(&config.Cases, "cases", bench.CacheCases(), "to run")
	flags.IntVar(&config.Keys, "keys", 1_000_000, "to draw from")
	flags.IntVar(&config.Callers, "callers", 50, "goroutines that share one client")
	flags.DurationVar(&config.HotTime, "hot-time", 2*time.Minute, "for which hot-key overwrites its key")
	flags.Uint64Var(&config.Seed, "seed", 1, "of the operations")
	transport := flags.String("transport", verbs.Auto.String(), "auto, rdma, shm or tcp")

	config.Process = func(ctx context.Context, keyspace string, w bench.Workload, seed uint64, sharing bool) (*bench.Result, error) {
		return benchProcess(ctx, "--dir", g.dir, "--addr", g.addr, "--token-file", g.tokenFile, "--tls-ca", g.tlsCA,
			"--transport", *transport, "--keyspace", keyspace,
			"--workloads", w.String(), fmt.Sprint("--records=", config.Keys), fmt.Sprint("--ops=", config.Keys),
			fmt.Sprint("--seed=", seed), fmt.Sprint("--pointer-sharing=", sharing), "--callers=8")
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		config.Cluster, err = g.reach()
		if err != nil {
			return err
		}
		config.Options = []client.Option{client.WithTransport(*transport)}
		figures, err := bench.RunCache(cmd.Context(), config)
		progress{}.clear()
		if err != nil {
			return err
		}
		return g.report(figures, func(p *page) { printFigures(p, figures) })
	}
	return cmd
}

// benchProcess runs one workload in another process of this program.
func benchProcess(ctx context.Context, args ...string) (*bench.Result, error) {
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	var problem strings.Builder
	process := exec.CommandContext(ctx, program, append([]string{"bench", "--json", "--skip-load"}, args...)...)
	process.Stderr = &problem
	out, err := process.Output()
	var report bench.Report
	if err != nil || json.Unmarshal(out, &report) != nil || len(report.Workloads) != 1 {
		return nil, fmt.Errorf("a client process failed (%w): %s", err, problem.String())
	}
	return &report.Workloads[0], nil
}

func printFigures(p *page, figures []bench.Figure) {
	p.row("CASE", "FIGURE", "VALUE")
	for _, f := range figures {
		value := humanize.Comma(int64(f.Value))
		switch f.Unit {
		case "ratio":
			value = fmt.Sprintf("%.4f", f.Value)
		case "seconds":
			value = fmt.Sprintf("%.1f s", f.Value)
		}
		p.row(f.Case, f.Name, value)
	}
}
