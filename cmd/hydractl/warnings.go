package main

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/pflag"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/server/node"
)

// givenSettings returns the first keyspaces with only the settings that the user has named. A default must
// not undo what `hydractl keyspace set` has changed.
func givenSettings(flags *pflag.FlagSet, initial []cluster.Keyspace) (given []cluster.Keyspace) {
	for _, k := range initial {
		settings := cluster.Keyspace{Name: k.Name}
		if flags.Changed("durability") {
			settings.Durability = k.Durability
		}
		if flags.Changed("memory") {
			settings.Memory = k.Memory
		}
		if flags.Changed("lease") {
			settings.Lease = k.Lease
		}
		given = append(given, settings)
	}
	return given
}

// warnOfChangedSettings says so if `cluster up` has been given settings that `keyspace set` has since replaced.
func (g *globals) warnOfChangedSettings(ctx context.Context, given []cluster.Keyspace) {
	c, err := g.reach()
	if err != nil {
		return
	}
	view := c.Probe(ctx).View
	if view == nil {
		return
	}
	for _, wanted := range given {
		k := view.Catalog.Named(wanted.Name)
		if k != nil && !control.HasSettings(k, &wanted) {
			progress{}.Warn(fmt.Sprintf("%q keeps the durability %s, the memory %s and the lease %v, which it has been "+
				"given since the cluster was created: change those with `hydractl keyspace set`",
				k.Name, k.Durability, humanize.IBytes(k.Memory), k.Lease))
		}
	}
}

// warnOfIdleFlags names the flags of a node that have no effect without another.
func warnOfIdleFlags(flags *pflag.FlagSet, config *node.Config) {
	forClusters := []string{"session-timeout", "start-timeout", "handover-timeout", "rack"}
	flags.Visit(func(flag *pflag.Flag) {
		switch {
		case config.RESP == "" && strings.HasPrefix(flag.Name, "resp-"):
			config.Log.Warn("--" + flag.Name + " has no effect without --resp")
		case config.ZooKeeper == "" && slices.Contains(forClusters, flag.Name):
			config.Log.Warn("--" + flag.Name + " has no effect without --zk")
		}
	})
}
