package main

import (
	"github.com/spf13/pflag"

	"github.com/hydradb/hydradb/internal/cluster"
)

// givenSettings returns a standalone node's keyspaces with only the settings that the user has named. A default must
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
