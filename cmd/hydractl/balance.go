package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/server/placement"
)

func balanceCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "balance",
		Short: "Show or change how SWAT evens the load out",
		Long: `Show how copies and primaries are spread, and change how SWAT evens them out. A pause stops only
the moves that even the load out: drains, repairs and handovers go on.`,
		Args: arguments(0, 0),
	}
	options := newBalanceOptions(cmd.Flags())
	cmd.MarkFlagsMutuallyExclusive("pause", "resume")
	return g.target.administer(cmd, moveTimeout, func(ctx context.Context, c control.Cluster, _ []string) error {
		order, err := options.resolve(cmd)
		if err != nil {
			return err
		}
		if order != (wire.Order{}) {
			if _, err := c.Order(ctx, order); err != nil {
				return err
			}
		}
		view, err := lookAtBalance(ctx, c, options.wait)
		if err != nil {
			return fmt.Errorf("the load is not known to be even: %w", err)
		}
		report := describeBalance(view)
		return g.output.report(report, report.print)
	})
}

// balanceOptions are the flags of `cluster balance`.
type balanceOptions struct {
	order wire.Order // holds the flags that need no conversion

	pause     bool
	resume    bool
	primaries string
	wait      bool
}

func newBalanceOptions(flags *pflag.FlagSet) *balanceOptions {
	o := &balanceOptions{}
	flags.BoolVar(&o.pause, "pause", false, "stop moving shards to even the load out")
	flags.BoolVar(&o.resume, "resume", false, "resume moving shards to even the load out")
	flags.StringVar(&o.primaries, "primaries", "", "where to put primaries: spread, or together, so that one node "+
		"leads every keyspace that all nodes have a copy of, which is faster where they share a few cores")
	flags.BoolVar(&o.wait, "wait", false, "return only when no move is under way or due")
	flags.IntVar(&o.order.Moves, "moves", 0, "number of moves that may be under way at once (2 in a new cluster)")
	flags.Var((*size)(&o.order.Rate), "rate", "limit on what each move copies in a second (128MiB in a new cluster)")
	flags.DurationVar(&o.order.DeadAfter, "dead-after", 0,
		"how long a node may be away before its copies are rebuilt elsewhere (1m in a new cluster)")
	return o
}

// resolve checks the flags, and returns the change that they ask for. It is zero if they ask for none.
func (o *balanceOptions) resolve(cmd *cobra.Command) (wire.Order, error) {
	order := o.order
	if err := checkCounts(cmd, "moves"); err != nil {
		return order, err
	}
	if cmd.Flags().Changed("dead-after") && order.DeadAfter < time.Second {
		return order, usageError(cmd, errors.New("--dead-after must be 1s or more"))
	}
	if o.pause || o.resume {
		order.Paused = new(o.pause)
	}
	if cmd.Flags().Changed("primaries") {
		if o.primaries != "spread" && o.primaries != "together" {
			return order, usageError(cmd, fmt.Errorf("--primaries %q: use spread or together", o.primaries))
		}
		order.Together = new(o.primaries == "together")
	}
	return order, nil
}

// lookAtBalance returns the cluster's view: at once, or with wait when no move is under way or due.
func lookAtBalance(ctx context.Context, c control.Cluster, wait bool) (view *cluster.View, err error) {
	err = control.Poll(ctx, func() (bool, error) {
		survey, err := c.Look(ctx)
		if err != nil {
			return false, err
		}
		view = survey.View
		showProgress(control.UnderWay(view))
		return !wait || survey.All(placement.Idle), nil
	})
	return view, err
}

type balanceReport struct {
	cluster.Placement
	Even  bool        `json:"even"`
	Nodes []nodeShare `json:"nodes"`
}

type nodeShare struct {
	Name      string `json:"name"`
	Rack      string `json:"rack,omitempty"`
	Copies    int    `json:"copies"`
	Primaries int    `json:"primaries"`
}

func describeBalance(view *cluster.View) balanceReport {
	report := balanceReport{Placement: view.Catalog.Placement.WithDefaults(), Even: placement.Idle(view)}
	for _, node := range view.Nodes {
		share := nodeShare{Name: node.Node, Rack: node.Rack, Copies: view.Held(node.Node)}
		for _, shard := range view.Shards {
			if shard.Primary == node.Node {
				share.Primaries++
			}
		}
		report.Nodes = append(report.Nodes, share)
	}
	return report
}

func (b balanceReport) print(p *page) {
	p.row("NODE", "RACK", "COPIES", "PRIMARIES", "")
	for _, node := range b.Nodes {
		remark := ""
		if b.Shuns(node.Name) {
			remark = "draining"
		}
		p.row(node.Name, orDash(node.Rack), node.Copies, node.Primaries, remark)
	}
	p.line("\nUp to %d moves at once, each at %s/s. A node counts as dead after %v.",
		b.Moves, humanize.IBytes(b.Rate), b.DeadAfter)
	if b.Together {
		p.line("One node leads every keyspace that all nodes have a copy of; `--primaries spread` ends that.")
	}
	switch {
	case !b.Even:
		p.line("Moves are under way or due.")
	case b.Paused:
		p.line("Evening the load out is paused.")
	default:
		p.line("The load is as even as it can be.")
	}
}
