package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/server/placement"
)

func drainCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "drain NODE", Args: arguments(1, 1), Short: "Move all copies off a node, and keep new ones away",
		Long: "Move all copies off a node, and wait for that. It goes on running, and holds nothing until it is admitted again.",
	}
	return g.administerFor(moveTimeout, cmd, func(ctx context.Context, c control.Cluster, args []string) error {
		_, err := c.Order(ctx, wire.Order{Drain: args[0]})
		return err
	})
}

func removeCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "remove NODE", Args: arguments(1, 1), Short: "Drain a node, which may be down, and stop it for good",
		Long: "Drain a node, which may be down, and stop it. Until it is admitted again, it exits whenever it is started.",
	}
	return g.administerFor(moveTimeout, cmd, func(ctx context.Context, c control.Cluster, args []string) error {
		if err := c.Remove(ctx, args[0]); err != nil {
			return err
		}
		return g.noteRemoved(ctx, args[0], true)
	})
}

func admitCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{Use: "admit NODE", Args: arguments(1, 1), Short: "Let a node that was drained or removed hold copies again"}
	return g.administer(cmd, func(ctx context.Context, c control.Cluster, args []string) error {
		if _, err := c.Order(ctx, wire.Order{Admit: args[0]}); err != nil {
			return err
		}
		return g.noteRemoved(ctx, args[0], false)
	})
}

// noteRemoved tells the local cluster, if that was meant, whether to start a node.
func (g *globals) noteRemoved(ctx context.Context, node string, removed bool) error {
	if len(g.remote()) > 0 {
		return nil
	}
	c, err := g.localCluster()
	if err != nil {
		return err
	}
	return c.SetRemoved(ctx, node, removed)
}

func handoverCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "handover KEYSPACE SHARD [NODE]", Args: arguments(2, 3), Short: "Make another copy the primary of a shard",
		Long: "Make NODE, or else any secondary, the primary of a shard. The shard is then pinned: that node leads it\n" +
			"whenever its copy is in sync, and the load is evened out around it.",
	}
	unpin := cmd.Flags().Bool("unpin", false, "let SWAT choose the shard's primary again")
	return g.administer(cmd, func(ctx context.Context, c control.Cluster, args []string) error {
		index, err := strconv.ParseUint(args[1], 10, 32)
		if err != nil || (*unpin && len(args) > 2) {
			return usageError(cmd, errors.New("give the number of a shard, and a node or --unpin"))
		}
		node := strings.Join(args[2:], "")
		if node == "" && !*unpin {
			node, err = anySecondary(ctx, c, args[0], uint32(index))
			if err != nil {
				return err
			}
		}
		return c.Pin(ctx, args[0], uint32(index), node)
	})
}

func anySecondary(ctx context.Context, c control.Cluster, keyspace string, index uint32) (string, error) {
	survey, err := c.Look(ctx)
	if err != nil {
		return "", err
	}
	if k := survey.View.Catalog.Named(keyspace); k != nil {
		if s := survey.View.Shard(cluster.ShardID{Keyspace: k.ID, Index: index}); s != nil {
			for _, n := range survey.View.Homes() {
				if n.Node != s.Primary && survey.View.Synced(s, n.Node) {
					return n.Node, nil
				}
			}
		}
	}
	return "", fmt.Errorf("there is no shard %d of %q with a secondary in sync: see `hydractl cluster status`", index, keyspace)
}

func balanceCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "balance", Args: arguments(0, 0), Short: "Show or change how SWAT evens the load out",
		Long: "Show how copies and primaries are spread, and change how SWAT evens them out. A pause stops only the moves\n" +
			"that are made for evenness: drains, repairs and handovers go on.",
	}
	order := wire.Order{}
	flags := cmd.Flags()
	pause := flags.Bool("pause", false, "stop evening the load out")
	resume := flags.Bool("resume", false, "go on with that")
	primaries := flags.String("primaries", "", "spread, or together: one node leads every keyspace that all nodes "+
		"have a copy of, which is faster where they share a few cores")
	wait := flags.Bool("wait", false, "return only when no move is under way or due")
	flags.IntVar(&order.Moves, "moves", 0, "that may be under way at once (at first 2)")
	flags.Var((*size)(&order.Rate), "rate", "of each move, in a second (at first 128MiB)")
	flags.DurationVar(&order.DeadAfter, "dead-after", 0, "how long a node may be away before its copies are rebuilt elsewhere (at first 1m)")
	cmd.MarkFlagsMutuallyExclusive("pause", "resume")
	return g.administerFor(moveTimeout, cmd, func(ctx context.Context, c control.Cluster, _ []string) error {
		if err := checkCounts(cmd, "moves"); err != nil {
			return err
		}
		if flags.Changed("dead-after") && order.DeadAfter < time.Second {
			return usageError(cmd, errors.New("--dead-after must be 1s or more"))
		}
		if *pause || *resume {
			order.Paused = pause
		}
		if flags.Changed("primaries") {
			if *primaries != "spread" && *primaries != "together" {
				return usageError(cmd, fmt.Errorf("--primaries %q: use spread or together", *primaries))
			}
			order.Together = new(*primaries == "together")
		}
		if order != (wire.Order{}) {
			if _, err := c.Order(ctx, order); err != nil {
				return err
			}
		}
		var view *cluster.View
		if err := control.Poll(ctx, func() (bool, error) {
			survey, err := c.Look(ctx)
			if err != nil {
				return false, err
			}
			view = survey.View
			c.Waiting(control.UnderWay(view))
			return !*wait || survey.All(placement.Idle), nil
		}); err != nil {
			return fmt.Errorf("the load is not known to be even: %w", err)
		}
		b := describeBalance(view)
		return g.report(b, b.print)
	})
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
	b := balanceReport{Placement: view.Catalog.Placement.WithDefaults(), Even: placement.Idle(view)}
	for _, n := range view.Nodes {
		led := slices.DeleteFunc(slices.Clone(view.Shards), func(s cluster.Shard) bool { return s.Primary != n.Node })
		b.Nodes = append(b.Nodes, nodeShare{Name: n.Node, Rack: n.Rack, Copies: view.Held(n.Node), Primaries: len(led)})
	}
	return b
}

func (b balanceReport) print(p *page) {
	p.row("NODE", "RACK", "COPIES", "PRIMARIES", "")
	for _, n := range b.Nodes {
		p.row(n.Name, orDash(n.Rack), n.Copies, n.Primaries, map[bool]string{true: "draining"}[b.Shuns(n.Name)])
	}
	p.line("\nUp to %d moves at once, each at %s/s. A node counts as dead after %v.", b.Moves, humanize.IBytes(b.Rate), b.DeadAfter)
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
