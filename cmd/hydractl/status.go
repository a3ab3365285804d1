package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/server/health"
)

func statusCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{Use: "status", Args: arguments(0, 0), Short: "Show the processes and shards, and what is wrong"}
	return timed(cmd, time.Minute, func(ctx context.Context, _ []string) error {
		status, err := g.status(ctx)
		if err != nil {
			return err
		}
		return g.report(status, func(p *page) {
			printProcesses(p, status)
			if len(status.Shards) > 0 {
				p.line("\nKEYSPACE\tSHARD\tEPOCH\tPRIMARY\tIN SYNC\t")
			}
			for _, s := range status.Shards {
				p.row(s.Keyspace, s.ID, s.Epoch, orDash(s.Primary), strings.Join(s.InSync, " "), shardRemark(&s))
			}
			if len(status.Warnings) > 0 {
				p.line("\nWarnings:\n  %s", strings.Join(status.Warnings, "\n  "))
			}
			if status.Healthy {
				p.line("\nHealthy.")
			} else {
				p.line("\nNot healthy:\n  %s", strings.Join(status.Problems, "\n  "))
			}
		})
	})
}

func readyCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "ready", Args: arguments(0, 0), Short: "Succeed if a node may be stopped now",
		Long: "Succeed if a node may be stopped now: every shard serves with all its copies in sync, SWAT has a leader,\n" +
			"and no node is stopping. Run it before each step of a rolling restart.",
	}
	wait := cmd.Flags().Bool("wait", false, "wait for that, until --timeout")
	nodes := cmd.Flags().Int("nodes", 0, "also require so many nodes")
	return timed(cmd, time.Hour, func(ctx context.Context, _ []string) error {
		defer progress{}.clear()
		var status *health.Status
		var why error
		_ = control.Poll(ctx, func() (bool, error) { // why tells more than the time-out
			now, err := g.status(ctx)
			if err == nil && len(now.Nodes) < *nodes {
				now.Problems = append(now.Problems, fmt.Sprintf("%d of %d nodes have joined", len(now.Nodes), *nodes))
			}
			if err == nil && len(now.Problems) > 0 {
				err = errors.New(strings.Join(now.Problems, "; "))
				progress{}.Progress(now.Problems[0])
			}
			if why == nil || ctx.Err() == nil {
				status = now
				why = err
			}
			return why == nil || !*wait || wire.Refused(why, wire.CodeDenied) || errors.Is(why, local.ErrNoCluster), nil
		})
		if why != nil {
			return fmt.Errorf("not ready: %w", why)
		}
		return g.report(status, func(p *page) { p.line("Ready: one node may stop.") })
	})
}

func (g *globals) status(ctx context.Context) (*health.Status, error) {
	if len(g.remote()) == 0 {
		c, err := g.localCluster()
		if err != nil {
			return nil, err
		}
		return c.Status(ctx), nil
	}
	c, err := g.reach()
	if err != nil {
		return nil, err
	}
	survey, err := c.Look(ctx)
	if err != nil {
		return nil, err
	}
	status := survey.Status()
	status.Judge(survey.View.Standalone)
	return status, nil
}

func printProcesses(p *page, status *health.Status) {
	state := map[bool]string{true: "up", false: "down"}
	p.row("PROCESS", "STATE", "PID", "ADDRESS", "REDIS", "ADMIN")
	for _, z := range status.ZooKeeper {
		p.row(z.Name, state[z.Up], orDash(z.PID), z.Addr, "-", "-")
	}
	for _, s := range status.Swat {
		if s.Leader {
			p.row(s.Name, "leader", s.PID, "-", "-", "-")
		} else {
			p.row(s.Name, state[s.Up], orDash(s.PID), "-", "-", "-")
		}
	}
	for _, n := range status.Nodes {
		p.row(n.Name, nodeState(&n), orDash(n.PID), n.Addr, orDash(n.RESP), orDash(n.Admin))
	}
}

func shardRemark(s *health.ShardStatus) string {
	switch {
	case !s.Serving:
		return "not serving"
	case !s.Writable:
		return "takes no writes"
	case s.Activity == "" && s.Pinned != "":
		return "pinned to " + s.Pinned
	}
	return s.Activity
}

func nodeState(n *health.NodeStatus) string {
	switch {
	case !n.Up:
		return "down"
	case n.DiskState != "":
		return "disk " + string(n.DiskState)
	case n.Draining:
		return "draining"
	}
	return "up"
}

func orDash[T comparable](value T) any {
	var zero T
	if value == zero {
		return "-"
	}
	return value
}
