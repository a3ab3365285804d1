package main

import (
	"context"
	"errors"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/ops/control"
)

func keyspaceCommand(g *globals) *cobra.Command {
	return group("keyspace", "Create, list, change, drop and recover keyspaces, and manage their tokens",
		createKeyspaceCommand(g),
		listKeyspacesCommand(g),
		setKeyspaceCommand(g),
		dropKeyspaceCommand(g),
		recoverKeyspaceCommand(g),
		tokenCommand(g),
	)
}

func createKeyspaceCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create NAME",
		Short: "Create a keyspace, and wait until it serves",
		Args:  arguments(1, 1),
	}
	wanted := newKeyspaceFlags(cmd.Flags())
	ifMissing := cmd.Flags().Bool("if-missing", false, "succeed, and change nothing, if the keyspace exists")
	return g.target.administer(cmd, changeTimeout, func(ctx context.Context, c control.Cluster, args []string) error {
		if err := checkCounts(cmd, "copies", "min-copies", "shards"); err != nil {
			return err
		}
		wanted.Name = args[0]
		created, err := c.Create(ctx, *wanted)
		if *ifMissing && wire.Refused(err, wire.CodeExists) {
			return nil
		}
		if err != nil {
			return err
		}
		warnOfMemory(ctx, c)
		return g.output.report(created, func(p *page) { printKeyspaces(p, *created) })
	})
}

// newKeyspaceFlags returns the settings that the flags of `keyspace create` write into.
func newKeyspaceFlags(flags *pflag.FlagSet) *cluster.Keyspace {
	k := &cluster.Keyspace{Memory: cluster.DefaultMemory}
	flags.StringVar((*string)(&k.Mode), "mode", string(cluster.Store),
		"kind of keyspace: store, which refuses to grow when full, or cache, which evicts")
	flags.StringVar((*string)(&k.Eviction), "eviction", "",
		"eviction policy of a cache: pdla (default) keeps what is read most, gdwheel what costs most to make again, "+
			"recency what was used last (implies --direct-set)")
	flags.BoolVar(&k.DirectSet, "direct-set", false,
		"let clients, which must trust each other, overwrite items in place; for a cache with 1 copy and no durability")
	flags.IntVar(&k.Number, "number", 0,
		"number by which Redis clients SELECT the keyspace (default: the lowest that is free)")
	flags.IntVar(&k.Copies, "copies", 0,
		"number of copies of each shard (default: 3 for a store, or as many as there are nodes; 1 for a cache)")
	flags.IntVar(&k.MinCopies, "min-copies", 0,
		"number of copies that must be in sync for a write (default: a majority)")
	flags.IntVar(&k.Shards, "shards", 0, "number of shards (default: one for each worker of each node)")
	flags.Var((*size)(&k.Memory), "memory", "memory limit for one copy of the data, shared equally by the shards")
	flags.StringVar((*string)(&k.Durability), "durability", "",
		"durability of writes: none, async or sync (default: async for a store, none for a cache)")
	flags.DurationVar(&k.Lease, "lease", cluster.DefaultLease, leaseUsage)
	flags.BoolVar(&k.StrictAcks, "strict-acks", false,
		"acknowledge a write only once the secondaries have applied it; for comparison, as it is no safer")
	return k
}

func listKeyspacesCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the keyspaces",
		Args:  arguments(0, 0),
	}
	return g.target.administer(cmd, changeTimeout, func(ctx context.Context, c control.Cluster, _ []string) error {
		survey, err := c.Look(ctx)
		if err != nil {
			return err
		}
		keyspaces := []cluster.Keyspace{}
		for _, keyspace := range survey.View.Catalog.Keyspaces {
			keyspaces = append(keyspaces, withCurrentShards(survey.View, keyspace))
		}
		return g.output.report(keyspaces, func(p *page) { printKeyspaces(p, keyspaces...) })
	})
}

// withCurrentShards counts the shards that a keyspace has now. The catalog has the number that it was created with.
func withCurrentShards(view *cluster.View, keyspace cluster.Keyspace) cluster.Keyspace {
	keyspace.Shards = max(keyspace.Shards, len(view.ShardsOf(keyspace.ID)))
	return keyspace
}

func setKeyspaceCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set KEYSPACE",
		Short: "Change a keyspace's settings, while it serves",
		Long: `Change a keyspace's settings, and wait until they have taken effect.

With less memory than it uses, a cache evicts, and a store keeps its data and refuses to grow.

A new durability or lease pauses each shard for about one lease, and fails no request. Count on a stronger durability
once this command has succeeded. The durability none deletes the keyspace's data from the disks.`,
		Args: arguments(1, 1),
	}
	wanted := keyspaceChangeFlags(cmd.Flags())
	return g.target.administer(cmd, moveTimeout, func(ctx context.Context, c control.Cluster, args []string) error {
		if err := checkKeyspaceChange(cmd, wanted); err != nil {
			return err
		}
		wanted.Name = args[0]
		view, err := c.Alter(ctx, *wanted)
		if err != nil {
			return err
		}
		warnOfMemory(ctx, c)
		changed := withCurrentShards(view, *view.Catalog.Named(wanted.Name))
		return g.output.report(changed, func(p *page) { printKeyspaces(p, changed) })
	})
}

// keyspaceChangeFlags returns the settings that the flags of `keyspace set` write into. Zero stands for no change.
func keyspaceChangeFlags(flags *pflag.FlagSet) *cluster.Keyspace {
	k := &cluster.Keyspace{}
	flags.IntVar(&k.Copies, "copies", 0, "number of copies of each shard")
	flags.IntVar(&k.MinCopies, "min-copies", 0,
		"number of copies that must be in sync for a write (default with --copies: a majority)")
	flags.IntVar(&k.MinShards, "shards", 0, "split all shards in halves until there are at least this many")
	flags.Var((*size)(&k.Memory), "memory", "memory limit for one copy of the data")
	flags.StringVar((*string)(&k.Durability), "durability", "", "durability of writes: none, async or sync")
	flags.DurationVar(&k.Lease, "lease", 0, leaseUsage)
	return k
}

func checkKeyspaceChange(cmd *cobra.Command, wanted *cluster.Keyspace) error {
	if err := checkCounts(cmd, "copies", "min-copies", "shards"); err != nil {
		return err
	}
	if cmd.Flags().Changed("lease") && wanted.Lease <= 0 {
		return usageError(cmd, errors.New("give a --lease above zero"))
	}
	if cmd.Flags().Changed("durability") {
		if err := wanted.Durability.Check(); err != nil {
			return usageError(cmd, err)
		}
	}
	changesCounts := wanted.Copies+wanted.MinCopies+wanted.MinShards != 0
	if !changesCounts && wanted.Memory == 0 && wanted.Terms() == (cluster.Terms{}) {
		return usageError(cmd, errors.New("give --copies, --min-copies, --memory, --shards, --durability or --lease"))
	}
	return nil
}

func printKeyspaces(p *page, keyspaces ...cluster.Keyspace) {
	p.row("NAME", "NUMBER", "MODE", "EVICTION", "COPIES", "MIN-COPIES", "SHARDS", "MEMORY", "DURABILITY", "LEASE")
	for _, k := range keyspaces {
		mode := string(k.Mode)
		if k.DirectSet {
			mode += " (direct SET)"
		}
		p.row(k.Name, k.Number, mode, orDash(string(k.Eviction)), k.Copies, k.MinCopies, k.Shards,
			humanize.IBytes(k.Memory), k.Durability, k.Lease)
	}
}

func dropKeyspaceCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "drop KEYSPACE",
		Short: "Delete a keyspace and all its data",
		Args:  arguments(1, 1),
	}
	return g.target.administer(cmd, changeTimeout, func(ctx context.Context, c control.Cluster, args []string) error {
		return c.Drop(ctx, args[0])
	})
}

func recoverKeyspaceCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "recover KEYSPACE --accept-data-loss",
		Short: "Bring back shards whose in-sync copies are lost for good",
		Long: `Let the most up-to-date running copy take over each shard that has no running primary, even if that copy
is behind or empty. Acknowledged writes that it lacks are lost. First make sure that the missing nodes are
stopped, and not merely cut off; if they can be brought back, do that instead.

If the nodes' data folders are from before a split, the shard that was split off starts empty. To go back to
such folders, put them all back, empty ZooKeeper, and run ` + "`hydractl cluster rebuild`.",
		Args: arguments(1, 1),
	}
	accepted := cmd.Flags().Bool("accept-data-loss", false, "confirm that acknowledged writes may be lost")
	return g.target.administer(cmd, changeTimeout, func(ctx context.Context, c control.Cluster, args []string) error {
		if !*accepted {
			return usageError(cmd, errors.New("recovery can lose acknowledged writes, so it needs --accept-data-loss"))
		}
		return c.Recover(ctx, args[0])
	})
}
