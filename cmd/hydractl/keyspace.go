package main

import (
	"context"
	"errors"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/ops/control"
)

func keyspaceCommand(g *globals) *cobra.Command {
	return group("keyspace", "Create, list, change, drop and recover keyspaces, and manage their tokens",
		createCommand(g), listCommand(g), alterCommand(g), dropCommand(g), recoverCommand(g), tokenCommand(g))
}

func createCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{Use: "create NAME", Args: arguments(1, 1), Short: "Create a keyspace, and wait until it serves"}
	k, flags := cluster.Keyspace{Memory: cluster.DefaultMemory}, cmd.Flags()
	flags.StringVar((*string)(&k.Mode), "mode", string(cluster.Store), "store, which refuses to grow when full, or cache, which evicts")
	flags.StringVar((*string)(&k.Eviction), "eviction", "", "of a cache: pdla (default) keeps what is read most, gdwheel what costs most to make again, recency what was used last (implies --direct-set)")
	flags.BoolVar(&k.DirectSet, "direct-set", false, "let clients, which must trust each other, overwrite items in place; for a cache with 1 copy and no durability")
	flags.IntVar(&k.Number, "number", 0, "by which Redis clients SELECT it (default: the lowest that is free)")
	flags.IntVar(&k.Copies, "copies", 0, "of each shard (default: 3 for a store, or as many as there are nodes; 1 for a cache)")
	flags.IntVar(&k.MinCopies, "min-copies", 0, "that must be in sync for a write (default: a majority)")
	flags.IntVar(&k.Shards, "shards", 0, "(default: one for each worker of each node)")
	flags.Var((*size)(&k.Memory), "memory", "limit for one copy of the data, shared equally by the shards")
	flags.StringVar((*string)(&k.Durability), "durability", "", "none, async or sync (default: async for a store, none for a cache)")
	flags.DurationVar(&k.Lease, "lease", cluster.DefaultLease, "serving lease; a failover takes about as long")
	flags.BoolVar(&k.StrictAcks, "strict-acks", false, "acknowledge a write only once the secondaries have applied it; for comparison, as it is no safer")
	ifMissing := flags.Bool("if-missing", false, "succeed, and change nothing, if the keyspace exists")
	return g.administer(cmd, func(ctx context.Context, c control.Cluster, args []string) error {
		if err := checkCounts(cmd, "copies", "min-copies", "shards"); err != nil {
			return err
		}
		k.Name = args[0]
		created, err := c.Create(ctx, k)
		if *ifMissing && wire.Refused(err, wire.CodeExists) {
			return nil
		}
		if err != nil {
			return err
		}
		g.warnAboutMemory(ctx, c, k.Name)
		return g.report(created, func(p *page) { printKeyspaces(p, *created) })
	})
}

func listCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{Use: "list", Args: arguments(0, 0), Short: "List the keyspaces"}
	return g.administer(cmd, func(ctx context.Context, c control.Cluster, _ []string) error {
		survey, err := c.Look(ctx)
		if err != nil {
			return err
		}
		keyspaces := []cluster.Keyspace{}
		for _, k := range survey.View.Catalog.Keyspaces {
			keyspaces = append(keyspaces, asItIs(survey.View, k))
		}
		return g.report(keyspaces, func(p *page) { printKeyspaces(p, keyspaces...) })
	})
}

// asItIs counts the shards that a keyspace has now.
func asItIs(view *cluster.View, k cluster.Keyspace) cluster.Keyspace {
	k.Shards = max(k.Shards, len(view.ShardsOf(k.ID)))
	return k
}

func alterCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "set KEYSPACE", Args: arguments(1, 1), Short: "Change a keyspace's settings, while it serves",
		Long: `Change a keyspace's settings, and wait until that is done.

With less memory than it uses, a cache evicts, and a store keeps its data and refuses to grow.

A new durability or lease pauses each shard for about one lease, and fails no request. Count on a stronger durability
once this command has succeeded. The durability none deletes the keyspace's data from the disks.`,
	}
	k := cluster.Keyspace{}
	flags := cmd.Flags()
	flags.IntVar(&k.Copies, "copies", 0, "of each shard")
	flags.IntVar(&k.MinCopies, "min-copies", 0, "that must be in sync for a write (default with --copies: a majority)")
	flags.IntVar(&k.MinShards, "shards", 0, "halve all shards until there are at least so many")
	flags.Var((*size)(&k.Memory), "memory", "limit for one copy of the data")
	flags.StringVar((*string)(&k.Durability), "durability", "", "none, async or sync")
	flags.DurationVar(&k.Lease, "lease", 0, "serving lease; a failover takes about as long")
	return g.administerFor(moveTimeout, cmd, func(ctx context.Context, c control.Cluster, args []string) error {
		if err := checkCounts(cmd, "copies", "min-copies", "shards"); err != nil {
			return err
		}
		if flags.Changed("lease") && k.Lease <= 0 {
			return usageError(cmd, errors.New("give a --lease above zero"))
		}
		if flags.Changed("durability") {
			if err := k.Durability.Check(); err != nil {
				return usageError(cmd, err)
			}
		}
		k.Name = args[0]
		if k.Copies+k.MinCopies+k.MinShards == 0 && k.Memory == 0 && k.Terms() == (cluster.Terms{}) {
			return usageError(cmd, errors.New("give --copies, --min-copies, --memory, --shards, --durability or --lease"))
		}
		view, err := c.Alter(ctx, k)
		if err != nil {
			return err
		}
		g.warnAboutMemory(ctx, c, k.Name)
		changed := asItIs(view, *view.Catalog.Named(k.Name))
		return g.report(changed, func(p *page) { printKeyspaces(p, changed) })
	})
}

func printKeyspaces(p *page, keyspaces ...cluster.Keyspace) {
	p.row("NAME", "NUMBER", "MODE", "EVICTION", "COPIES", "MIN-COPIES", "SHARDS", "MEMORY", "DURABILITY", "LEASE")
	for _, k := range keyspaces {
		p.row(k.Name, k.Number, string(k.Mode)+map[bool]string{true: " (direct SET)"}[k.DirectSet], orDash(string(k.Eviction)), k.Copies, k.MinCopies, k.Shards, humanize.IBytes(k.Memory), k.Durability, k.Lease)
	}
}

func dropCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{Use: "drop KEYSPACE", Args: arguments(1, 1), Short: "Delete a keyspace and all its data"}
	return g.administer(cmd, func(ctx context.Context, c control.Cluster, args []string) error { return c.Drop(ctx, args[0]) })
}

func recoverCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "recover KEYSPACE --accept-data-loss", Args: arguments(1, 1), Short: "Bring back shards whose in-sync copies are lost for good",
		Long: "Let the furthest running copy take over each shard that has no running primary, even if it is out of\n" +
			"date or empty. Acknowledged writes that it lacks are lost. First make sure that the missing nodes are\n" +
			"stopped, and not merely cut off; if they can be brought back, do that instead.\n\n" +
			"A shard that was split off later than the folders' state starts empty. To go back to folders from before a split,\n" +
			"put them all back, empty ZooKeeper, and run `hydractl cluster rebuild`.",
	}
	accepted := cmd.Flags().Bool("accept-data-loss", false, "confirm that acknowledged writes may be lost")
	return g.administer(cmd, func(ctx context.Context, c control.Cluster, args []string) error {
		if !*accepted {
			return usageError(cmd, errors.New("recovery can lose acknowledged writes, so it needs --accept-data-loss"))
		}
		return c.Recover(ctx, args[0])
	})
}
