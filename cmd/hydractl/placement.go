package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/ops/control"
)

func drainCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "drain NODE",
		Short: "Move all copies off a node, and keep new ones away",
		Long: `Move all copies off a node, and wait until they have moved. The node keeps running, and holds no copies
until it is admitted again.`,
		Args: arguments(1, 1),
	}
	return g.target.administer(cmd, moveTimeout, func(ctx context.Context, c control.Cluster, args []string) error {
		_, err := c.Order(ctx, wire.Order{Drain: args[0]})
		return err
	})
}

func removeCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "remove NODE",
		Short: "Drain a node, which may be down, and stop it for good",
		Long: `Drain a node, which may be down, and stop it. Until the node is admitted again, it exits whenever
it is started.`,
		Args: arguments(1, 1),
	}
	return g.target.administer(cmd, moveTimeout, func(ctx context.Context, c control.Cluster, args []string) error {
		if err := c.Remove(ctx, args[0]); err != nil {
			return err
		}
		return maybeRecordRemoval(ctx, &g.target, args[0], true)
	})
}

func admitCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "admit NODE",
		Short: "Let a node that was drained or removed hold copies again",
		Args:  arguments(1, 1),
	}
	return g.target.administer(cmd, changeTimeout, func(ctx context.Context, c control.Cluster, args []string) error {
		if _, err := c.Order(ctx, wire.Order{Admit: args[0]}); err != nil {
			return err
		}
		return maybeRecordRemoval(ctx, &g.target, args[0], false)
	})
}

// maybeRecordRemoval tells the local cluster, if that is the target, whether `cluster up` is to start a node.
func maybeRecordRemoval(ctx context.Context, t *target, node string, removed bool) error {
	if t.isRemote() {
		return nil
	}
	c, err := t.localCluster()
	if err != nil {
		return err
	}
	return c.SetRemoved(ctx, node, removed)
}

func handoverCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "handover KEYSPACE SHARD [NODE]",
		Short: "Make another copy the primary of a shard",
		Long: `Make NODE, or else any secondary, the primary of a shard. The shard is then pinned: that node leads it
whenever its copy is in sync, and the load is evened out around it.`,
		Args: arguments(2, 3),
	}
	unpin := cmd.Flags().Bool("unpin", false, "let SWAT choose the shard's primary again")
	return g.target.administer(cmd, changeTimeout, func(ctx context.Context, c control.Cluster, args []string) error {
		keyspace := args[0]
		index, ok := parseShardIndex(args[1])
		hasNode := len(args) > 2
		if !ok || (*unpin && hasNode) {
			return usageError(cmd, errors.New("give the number of a shard, and a node or --unpin"))
		}
		if *unpin {
			return c.Pin(ctx, keyspace, index, "")
		}
		if hasNode && args[2] != "" {
			return c.Pin(ctx, keyspace, index, args[2])
		}
		node, err := anySecondary(ctx, c, keyspace, index)
		if err != nil {
			return err
		}
		return c.Pin(ctx, keyspace, index, node)
	})
}

// anySecondary returns a node that could take a shard over.
func anySecondary(ctx context.Context, c control.Cluster, name string, index uint32) (string, error) {
	survey, err := c.Look(ctx)
	if err != nil {
		return "", err
	}
	view := survey.View
	var shard *cluster.Shard
	if keyspace := view.Catalog.Named(name); keyspace != nil {
		shard = view.Shard(cluster.ShardID{Keyspace: keyspace.ID, Index: index})
	}
	for _, node := range view.EligibleNodes() {
		if shard != nil && node.Node != shard.Primary && view.Synced(shard, node.Node) {
			return node.Node, nil
		}
	}
	return "", fmt.Errorf("there is no shard %d of %q with a secondary in sync: see `hydractl cluster status`",
		index, name)
}
