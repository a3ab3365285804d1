package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/ops/local"
)

// The defaults for the --timeout of commands that start or stop processes.
const (
	startStopTimeout      = 5 * time.Minute
	rollingRestartTimeout = time.Hour
)

func clusterCommand(g *globals) *cobra.Command {
	return group("cluster", "Run a cluster on this host, or inspect, grow and shrink any cluster",
		// These manage the processes of the local cluster.
		upCommand(g),
		restartCommand(g),
		stopCommand(g, "down", "Stop the local cluster and keep its data", (*local.Cluster).Down),
		stopCommand(g, "destroy", "Stop the local cluster and delete its data", (*local.Cluster).Destroy),

		// These work for any cluster.
		statusCommand(g),
		readyCommand(g),
		balanceCommand(g),
		drainCommand(g),
		removeCommand(g),
		admitCommand(g),
		handoverCommand(g),
		verifyCommand(g),
		repairCommand(g),
		rebuildCommand(g),
		manifestCommand(),
	)
}

func stopCommand(g *globals, name, short string, stop func(*local.Cluster, context.Context) error) *cobra.Command {
	cmd := &cobra.Command{
		Use:   name,
		Short: short,
		Args:  arguments(0, 0),
	}
	return timed(cmd, startStopTimeout, func(ctx context.Context, _ []string) error {
		dir, err := g.target.managedDir()
		if err != nil {
			return err
		}
		c, err := local.Open(dir)
		if errors.Is(err, local.ErrNoCluster) {
			warn("there is no local cluster in " + dir)
			return nil
		}
		if err != nil {
			return err
		}
		showProgress("stopping")
		defer clearProgress()
		return stop(c, ctx)
	})
}

func restartCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restart",
		Short: "Restart the local cluster's nodes and SWAT one by one, while it serves",
		Long: `Restart the local cluster's SWAT members and nodes one by one, each when the cluster is healthy again.
The new processes run this hydractl, so restarting with a newer one upgrades the cluster.`,
		Args: arguments(0, 0),
	}
	return timed(cmd, rollingRestartTimeout, func(ctx context.Context, _ []string) error {
		c, err := g.target.managedCluster()
		if err != nil {
			return err
		}
		defer clearProgress()
		return c.Restart(ctx, stderrObserver{})
	})
}
