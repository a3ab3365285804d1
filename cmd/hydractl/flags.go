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
	"github.com/hydradb/hydradb/internal/server/access"
)

// size is a flag such as 512MiB or 2GB.
type size uint64

func (s *size) Type() string { return "SIZE" }

// String is exact, so that Set gives the same size back.
func (s *size) String() string {
	for i, unit := range []string{"GiB", "MiB", "KiB"} {
		if shift := 30 - 10*i; *s != 0 && *s%(1<<shift) == 0 {
			return fmt.Sprint(uint64(*s)>>shift, unit)
		}
	}
	return fmt.Sprint(uint64(*s))
}

func (s *size) Set(text string) error {
	bytes, err := humanize.ParseBytes(text)
	if err != nil || bytes == 0 {
		return errors.New("write a size above zero, such as 512MiB or 2GB")
	}
	*s = size(bytes)
	return nil
}

// initialKeyspaceFlags are those of the keyspaces that `cluster up` and a standalone node start with.
func initialKeyspaceFlags(flags *pflag.FlagSet, durability *cluster.Durability, memory *uint64, lease *time.Duration) {
	flags.StringVar((*string)(durability), "durability", string(*durability), "of the keyspace default: none, async or sync")
	flags.Var((*size)(memory), "memory", "each keyspace's limit for one copy of its data")
	flags.DurationVar(lease, "lease", *lease, "serving lease of the keyspaces; a failover takes about as long")
}

const atomicOnlyUsage = "refuse MULTI, and MSET of several keys, in place of running them one by one"

func certificateFlags(flags *pflag.FlagSet, files *access.TLSFiles) {
	flags.StringVar(&files.Cert, "tls-cert", files.Cert, "certificate, in PEM; with it every listener takes TLS only")
	flags.StringVar(&files.Key, "tls-key", files.Key, "its key, in PEM")
}

// secretFlag returns a function that reads the token which a file or a variable gives, if any.
func secretFlag(flags *pflag.FlagSet, name, what, variable string) func() (string, error) {
	path := flags.String(name, "", fmt.Sprintf("holds the token %s (default $%s)", what, variable))
	return func() (string, error) { return access.LoadToken(*path, variable) }
}

func nodeTokenFlag(flags *pflag.FlagSet) func() (string, error) {
	return secretFlag(flags, "node-token-file", "between nodes", access.NodeVariable)
}

// timed gives a command a --timeout, and runs it under that.
func timed(cmd *cobra.Command, timeout time.Duration, run func(ctx context.Context, args []string) error) *cobra.Command {
	cmd.Flags().DurationVar(&timeout, "timeout", timeout, "give up after this long")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if timeout <= 0 {
			return usageError(cmd, errors.New("--timeout must be above zero"))
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), timeout)
		defer cancel()
		return run(ctx, args)
	}
	return cmd
}

// checkCounts refuses a 0 that would be taken for "not given".
func checkCounts(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		if count, _ := cmd.Flags().GetInt(name); cmd.Flags().Changed(name) && count < 1 {
			return usageError(cmd, errors.New("--"+name+" must be 1 or more"))
		}
	}
	return nil
}
