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
	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/internal/server/node"
)

// warnOfChangedSettings warns if `cluster up` has been given settings that `keyspace set` has since replaced.
func warnOfChangedSettings(ctx context.Context, t *target, given []cluster.Keyspace) {
	c, err := t.reach()
	if err != nil {
		return
	}
	view := c.Probe(ctx).View
	if view == nil {
		return
	}
	for _, wanted := range given {
		current := view.Catalog.Named(wanted.Name)
		if current != nil && !control.HasSettings(current, &wanted) {
			warn(fmt.Sprintf("%q keeps the durability %s, the memory %s and the lease %v, which it has been "+
				"given since the cluster was created: change those with `hydractl keyspace set`",
				current.Name, current.Durability, humanize.IBytes(current.Memory), current.Lease))
		}
	}
}

// warnOfIdleFlags logs the flags of a node that have no effect without another.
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

// warnOfMemory warns, after a keyspace has been created or changed, if keyspaces may outgrow their hosts or have
// outgrown their limits. Keyspaces share their hosts, so it looks at all of them.
func warnOfMemory(ctx context.Context, c control.Cluster) {
	survey, err := c.Look(ctx)
	if err != nil {
		warn("cannot check the hosts' memory: " + err.Error())
		return
	}
	// The sizes in the survey are up to a second old, so they are measured anew.
	measured := health.Measure(ctx, c.Caller, survey.View)
	for _, warning := range measured.MemoryWarnings() {
		warn(warning)
	}
}
