// Hydractl runs, administers and uses HydraDB.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/local"
)

// The exit statuses, beside 0.
const (
	exitMissingKey = 1
	exitFailure    = 2
)

// errReported is the failure of a child that has said why.
var errReported = errors.New("failed")

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	if err := rootCommand().ExecuteContext(ctx); err != nil {
		if !errors.Is(err, errReported) {
			fmt.Fprintln(os.Stderr, "hydractl:", err)
		}
		if errors.Is(err, client.ErrNotFound) {
			os.Exit(exitMissingKey)
		}
		os.Exit(exitFailure)
	}
}

// globals are the flags of every command.
type globals struct {
	dir, addr string
	json      bool
}

func rootCommand() *cobra.Command {
	g := &globals{}
	root := group("hydractl", "Run, administer and use HydraDB, a replicated in-memory key-value store",
		clusterCommand(g), nodeCommand(), swatCommand(), keyspaceCommand(g), getCommand(g), setCommand(g), delCommand(g), benchCommand(g),
		drillCommand(g), witnessCommand())
	root.Long = root.Short + ".\n\nThe exit status is 0 for success, 1 for a missing key and 2 for any other failure."
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetFlagErrorFunc(usageError)
	flags := root.PersistentFlags()
	flags.StringVar(&g.dir, "dir", "", "folder of the local cluster (default $HYDRA_DIR, or ~/.local/state/hydradb)")
	flags.StringVar(&g.addr, "addr", "", "nodes of another cluster, as HOST:PORT,... (default $HYDRA_ADDR)")
	flags.BoolVar(&g.json, "json", false, "report as JSON")
	return root
}

// group returns a command that only holds others. Cobra would take an unknown one for success.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, SuggestionsMinimumDistance: 2, Args: cobra.ArbitraryArgs}
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if len(args) == 0 {
			return cmd.Help()
		}
		err := fmt.Errorf("unknown command %q", args[0])
		if similar := cmd.SuggestionsFor(args[0]); len(similar) > 0 {
			err = fmt.Errorf("%w (did you mean %s?)", err, similar[0])
		}
		return usageError(cmd, err)
	}
	cmd.AddCommand(commands...)
	return cmd
}

func usageError(cmd *cobra.Command, err error) error {
	return fmt.Errorf("%w: see `%s --help`", err, cmd.CommandPath())
}

func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return usageError(cmd, fmt.Errorf("wrong number of arguments for `%s`", cmd.Use))
		}
		return nil
	}
}

func (g *globals) localDir() (string, error) {
	if g.dir != "" {
		return g.dir, nil
	}
	if dir := os.Getenv("HYDRA_DIR"); dir != "" {
		return dir, nil
	}
	return local.DefaultDir()
}

func (g *globals) localCluster() (*local.Cluster, error) {
	dir, err := g.localDir()
	if err != nil {
		return nil, err
	}
	return local.Open(dir)
}

// remote returns the nodes that the user has named, if any. A flag goes before the environment.
func (g *globals) remote() []string {
	addr := g.addr
	if addr == "" && g.dir == "" {
		addr = os.Getenv("HYDRA_ADDR")
	}
	return strings.FieldsFunc(addr, func(r rune) bool { return r == ',' || r == ' ' })
}

func (g *globals) addrs() ([]string, error) {
	if addrs := g.remote(); len(addrs) > 0 {
		return addrs, nil
	}
	c, err := g.localCluster()
	if err != nil {
		return nil, err
	}
	return c.Addrs(), nil
}
