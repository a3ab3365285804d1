package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/verify/drill"
)

func drillCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "drill [FAULT...]", Short: "Inject faults under load, and check that nothing is lost or stale",
		Long: "Start a scratch cluster, inject faults under load, and check what the clients saw with Porcupine.\n" +
			"Without names it runs the kills and freezes. It never touches the cluster of --dir or --addr.",
	}
	config, flags := drill.Config{Settings: local.Defaults(), Progress: progress{}.Progress}, cmd.Flags()
	for _, name := range []string{"transport", "durability", "lease", "silence", "workers"} {
		flags.AddFlag(settingsFlags(&config.Settings).Lookup(name))
	}
	list := flags.Bool("list", false, "list the faults")
	all := flags.Bool("all", false, "run every fault that the cluster allows")
	timeline := flags.String("timeline", "drill.html", "where to save the timeline")
	flags.IntVar(&config.Rounds, "rounds", 1, "how often to run the faults")
	flags.StringVar(&config.Compose, "compose", "", "hurt this running docker-compose project in place of a scratch cluster")
	flags.DurationVar(&config.Hold, "hold", 8*time.Second, "how long busy-cores, large-values and the like last")
	flags.DurationVar(&config.Timeout, "timeout", 3*time.Minute, "for one fault, beyond --hold")

	cmd.RunE = func(cmd *cobra.Command, names []string) (err error) {
		if *list {
			return g.report(drill.Faults, func(p *page) {
				for _, fault := range drill.Faults {
					p.row(fault.Name, fault.About)
				}
			})
		}
		config.Faults, err = drill.Select(names, *all, &config)
		if err != nil {
			return err
		}
		if drill.NeedSandbox(config.Faults) && !drill.InSandbox() {
			passed, err := drill.RunInSandbox(cmd.Context())
			if err == nil && !passed {
				return errReported
			}
			return err
		}
		return g.runDrill(cmd, config, *timeline)
	}
	return cmd
}

func (g *globals) runDrill(cmd *cobra.Command, config drill.Config, timeline string) error {
	if drill.InSandbox() {
		if err := drill.FurnishSandbox(cmd.Context()); err != nil {
			return err
		}
	}
	if err := new(drill.Report).SaveTimeline(timeline); err != nil { // now, not after an hour
		return fmt.Errorf("choose another --timeline: %w", err)
	}
	const row = "%-25s %11s %12s %11s %9s %9s %5s %9s %9s %9s %9s\n"
	config.Timeout += config.Hold
	config.Done = func(*drill.Result) {}
	if !g.json {
		fmt.Printf(row, "FAULT", "READ PAUSE", "WRITE PAUSE", "NEXT WRITE", "READS", "WRITES", "LOST", "BAD KEYS",
			"BY GO", "BY REDIS", "UNKNOWN")
		config.Done = func(r *drill.Result) {
			progress{}.clear()
			fmt.Printf(row, r.Fault, ms(r.ReadPause), ms(r.WritePause), ms(r.NextWrite),
				fmt.Sprint(r.Reads), fmt.Sprint(r.Writes), fmt.Sprint(r.LostWrites), fmt.Sprint(r.BadKeys),
				fmt.Sprint(r.GoOperations), fmt.Sprint(r.RedisOperations),
				fmt.Sprint(r.UnknownWrites, " of ", r.UnknownLimit))
			for _, finding := range r.Findings {
				fmt.Println("  " + finding)
			}
		}
	}
	report, err := drill.Run(cmd.Context(), config)
	progress{}.clear()
	if report == nil {
		return errors.Join(err, os.Remove(timeline))
	}
	return errors.Join(err, report.SaveTimeline(timeline), g.report(report, func(p *page) {
		if config.Rounds > 1 {
			p.line("\nFAULT\tROUNDS\tNEXT WRITE, MEDIAN\tLONGEST")
			for _, s := range report.Summary {
				p.row(s.Fault, s.Rounds, ms(s.MedianNextWrite), ms(s.MaxNextWrite))
			}
		}
		if report.Passed {
			p.line("\nPassed: no acknowledged write was lost, no read was staler than it may be, " +
				"the status hid no outage, and the copies are equal.")
		}
		p.line("The timeline is in %s.", timeline)
	}), drillFailure(report, timeline))
}

func ms(milliseconds float64) string { return fmt.Sprintf("%.0f ms", milliseconds) }

func drillFailure(report *drill.Report, timeline string) error {
	last := report.Results[len(report.Results)-1]
	if last.Failure == "" {
		return nil
	}
	dir := cmp.Or(report.Kept, strings.TrimSuffix(timeline, ".html")+"-breaches")
	failure := fmt.Errorf("%s failed: %s", last.Fault, last.Failure)
	saved, err := report.SaveBreaches(dir)
	if saved > 0 || report.Kept != "" {
		failure = fmt.Errorf("%w\nThe evidence is in %s", failure, dir)
	}
	return errors.Join(failure, err)
}

func witnessCommand() *cobra.Command {
	return &cobra.Command{
		Use: "drill-witness ADDR KEYSPACE KEY PAUSE", Hidden: true, Args: arguments(4, 4),
		RunE: func(cmd *cobra.Command, args []string) error {
			pause, err := time.ParseDuration(args[3])
			if err != nil {
				return err
			}
			return drill.Witness(cmd.Context(), args[0], args[1], args[2], pause)
		},
	}
}

func scribblerCommand() *cobra.Command {
	return &cobra.Command{
		Use: "drill-scribbler ADDR KEYSPACE KEY", Hidden: true, Args: arguments(3, 3),
		RunE: func(cmd *cobra.Command, args []string) error {
			return drill.Scribble(cmd.Context(), args[0], args[1], args[2])
		},
	}
}
