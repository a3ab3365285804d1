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
	"github.com/spf13/pflag"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/verify/bench"
	"github.com/hydradb/hydradb/verbs"
)

func benchCacheCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cache",
		Short: "Measure eviction, pointer sharing and the use of memory",
		Long: `Measure eviction, pointer sharing and the use of memory, with keys drawn by Zipf 0.99 and set on a miss.
Each case creates keyspaces named bench-..., and drops them again.`,
		Args: arguments(0, 0),
	}
	options := newCacheBenchOptions(cmd.Flags(), &g.target)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := options.resolve()
		if err != nil {
			return err
		}
		figures, err := bench.RunCache(cmd.Context(), config)
		clearProgress()
		if err != nil {
			return err
		}
		return g.output.report(figures, func(p *page) { printCacheFigures(p, figures) })
	}
	return cmd
}

// cacheBenchOptions are the flags of `bench cache`.
type cacheBenchOptions struct {
	config bench.CacheConfig // holds the flags that need no conversion

	target    *target
	transport string
}

func newCacheBenchOptions(flags *pflag.FlagSet, t *target) *cacheBenchOptions {
	o := &cacheBenchOptions{target: t}
	flags.StringSliceVar(&o.config.Cases, "cases", bench.CacheCases(), "cases to run")
	flags.IntVar(&o.config.Keys, "keys", 1_000_000, "number of distinct keys to draw from")
	flags.IntVar(&o.config.Callers, "callers", 50, callersUsage)
	flags.DurationVar(&o.config.HotTime, "hot-time", 2*time.Minute, "how long the case hot-key overwrites its key")
	flags.Uint64Var(&o.config.Seed, "seed", 1, seedUsage)
	flags.StringVar(&o.transport, "transport", verbs.Auto.String(), transportUsage)
	return o
}

// resolve returns the benchmark's whole configuration.
func (o *cacheBenchOptions) resolve() (config bench.CacheConfig, err error) {
	config = o.config
	config.Progress = showBenchProgress
	config.Process = o.runInChild
	config.Options = []client.Option{client.WithTransport(o.transport)}
	config.Cluster, err = o.target.reach()
	return config, err
}

// runInChild runs one workload in another process of this program, to see what processes gain by sharing pointers.
func (o *cacheBenchOptions) runInChild(
	ctx context.Context,
	keyspace string,
	workload bench.Workload,
	seed uint64,
	sharing bool,
) (*bench.Result, error) {
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	child := exec.CommandContext(ctx, program, "bench", "--json", "--skip-load",
		"--dir", o.target.dir,
		"--addr", o.target.addr,
		"--token-file", o.target.tokenFile,
		"--tls-ca", o.target.tlsCA,
		"--transport", o.transport,
		"--keyspace", keyspace,
		"--workloads", workload.String(),
		fmt.Sprint("--records=", o.config.Keys),
		fmt.Sprint("--ops=", o.config.Keys),
		fmt.Sprint("--seed=", seed),
		fmt.Sprint("--pointer-sharing=", sharing),
		"--callers=8",
	)
	var stderr strings.Builder
	child.Stderr = &stderr
	stdout, err := child.Output()
	var report bench.Report
	if err != nil {
		return nil, fmt.Errorf("a client process failed (%w): %s", err, stderr.String())
	}
	err = json.Unmarshal(stdout, &report)
	if err != nil || len(report.Workloads) != 1 {
		return nil, fmt.Errorf("a client process printed no report, but %.200q", stdout)
	}
	return &report.Workloads[0], nil
}

func printCacheFigures(p *page, figures []bench.Figure) {
	p.row("CASE", "FIGURE", "VALUE")
	for _, figure := range figures {
		var value string
		switch figure.Unit {
		case "ratio":
			value = fmt.Sprintf("%.4f", figure.Value)
		case "seconds":
			value = fmt.Sprintf("%.1f s", figure.Value)
		default:
			value = humanize.Comma(int64(figure.Value))
		}
		p.row(figure.Case, figure.Name, value)
	}
}
