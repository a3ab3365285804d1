package main

import (
	"cmp"
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/server/access"
)

func clusterCommand(g *globals) *cobra.Command {
	return group("cluster", "Run a cluster on this host, and look at, grow or shrink any",
		upCommand(g), restartCommand(g), statusCommand(g), readyCommand(g), rebuildCommand(g), manifestCommand(),
		balanceCommand(g), drainCommand(g), removeCommand(g), admitCommand(g), handoverCommand(g),
		verifyCommand(g), repairCommand(g),
		stopCommand(g, "down", "Stop the local cluster and keep its data", (*local.Cluster).Down),
		stopCommand(g, "destroy", "Stop the local cluster and delete its data", (*local.Cluster).Destroy))
}

func settingsFlags(s *local.Settings) *pflag.FlagSet {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.IntVar(&s.Nodes, "nodes", s.Nodes, "number of nodes")
	flags.IntVar(&s.ZooKeepers, "zookeepers", s.ZooKeepers, "number of ZooKeeper servers")
	flags.StringVar(&s.External, "zk", s.External, "use this running ZooKeeper, as HOST:PORT,...[/PATH]")
	flags.IntVar(&s.BasePort, "base-port", s.BasePort, "first of the 100 ports that the cluster may use")
	flags.StringVar(&s.Transport, "transport", s.Transport, "auto, rdma, shm or tcp")
	flags.IntVar(&s.Workers, "workers", s.Workers, "workers on each node (default: half of the cores, shared out)")
	flags.DurationVar(&s.Silence, "silence", s.Silence, "how long a node may say nothing before it is failed over")
	flags.BoolVar(&s.Secure, "secure", s.Secure, "require tokens; those for nodes and administration come from the environment, or are made")
	flags.BoolVar(&s.AtomicOnly, "resp-atomic-only", s.AtomicOnly, atomicOnlyUsage)
	certificateFlags(flags, &s.TLS)
	initialKeyspaceFlags(flags, &s.Durability, &s.Memory, &s.Lease)
	return flags
}

func upCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "up", Args: arguments(0, 0), Short: "Start ZooKeeper, SWAT and the nodes in the background",
		Long: "Start ZooKeeper, two SWAT members and the nodes on loopback, and return when every copy is in sync.\n" +
			"Run again, it starts whatever is dead and keeps all data and settings; a larger --nodes grows the cluster." + settingsHelp,
	}
	given := local.Defaults()
	cmd.Flags().AddFlagSet(settingsFlags(&given))
	return timed(configurable("up", cmd), 5*time.Minute, func(ctx context.Context, _ []string) error {
		err := g.up(ctx, func(s *local.Settings) {
			settingsFlags(s).VisitAll(func(kept *pflag.Flag) {
				if flag := cmd.Flags().Lookup(kept.Name); flag.Changed {
					_ = kept.Value.Set(flag.Value.String()) // it has been parsed once
				}
			})
			s.Secure = s.Secure || (!s.Founded && !cmd.Flags().Changed("secure") && local.TokensGiven())
			if s.TLS.Cert != "" {
				s.TLS = access.TLSFiles{Cert: absolute(s.TLS.Cert), Key: absolute(s.TLS.Key), CA: absolute(cmp.Or(g.tlsCA, s.TLS.CA, g.authority()))}
			}
		})
		if err == nil {
			initial := cluster.InitialKeyspaces(given.Durability, given.Memory, given.Lease)
			g.warnOfChangedSettings(ctx, givenSettings(cmd.Flags(), initial))
		}
		return err
	})
}

// absolute keeps a file's name good for the processes of a cluster, and for later commands.
func absolute(path string) string {
	if whole, err := filepath.Abs(path); err == nil && path != "" {
		return whole
	}
	return path
}

func (g *globals) up(ctx context.Context, change func(*local.Settings)) error {
	dir, err := g.managedDir()
	if err != nil {
		return err
	}
	c, status, err := local.Up(ctx, dir, change, progress{})
	progress{}.clear()
	if err != nil {
		return err
	}
	for _, warning := range status.Warnings {
		progress{}.Warn(warning)
	}
	return g.report(status, func(p *page) {
		printProcesses(p, status)
		command := shellWord(os.Args[0])
		if g.dir != "" {
			command += " --dir " + shellWord(g.dir)
		}
		p.line("\nThe cluster is up, with its data and logs in %s. Try:\n\n  %s set greeting hello\n  %[2]s get greeting", c.Dir, command)
		if c.Secure {
			p.line("\nThe token for administration is in %s.", c.AdminTokenPath())
		} else if host, port, _ := net.SplitHostPort(status.Nodes[0].RESP); c.TLS.Cert == "" {
			p.line("  redis-cli -h %s -p %s get greeting", host, port)
		}
		p.line("\nWatch it at %s://%s/.", map[bool]string{true: "http", false: "https"}[c.TLS.Cert == ""], status.Nodes[0].Admin)
	})
}

func shellWord(word string) string {
	if strings.Trim(word, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-./") == "" {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

// managedDir is for the commands that must not act on the local cluster when another one was meant.
func (g *globals) managedDir() (string, error) {
	if g.addr != "" {
		return "", errors.New("only a local cluster can be started or stopped: leave out --addr")
	}
	return g.localDir()
}

func stopCommand(g *globals, name, short string, stop func(*local.Cluster, context.Context) error) *cobra.Command {
	return timed(&cobra.Command{Use: name, Short: short, Args: arguments(0, 0)}, 5*time.Minute, func(ctx context.Context, _ []string) error {
		dir, err := g.managedDir()
		if err != nil {
			return err
		}
		c, err := local.Open(dir)
		if errors.Is(err, local.ErrNoCluster) {
			progress{}.Warn("there is no local cluster in " + dir)
			return nil
		}
		if err != nil {
			return err
		}
		progress{}.Progress("stopping")
		defer progress{}.clear()
		return stop(c, ctx)
	})
}

func restartCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "restart", Args: arguments(0, 0), Short: "Restart the local cluster's nodes and SWAT one by one, while it serves",
		Long: "Restart the local cluster's SWAT members and nodes one by one, each when the cluster is healthy again.\n" +
			"They then run this program, so that is how a local cluster is upgraded.",
	}
	return timed(cmd, time.Hour, func(ctx context.Context, _ []string) error {
		dir, err := g.managedDir()
		if err != nil {
			return err
		}
		c, err := local.Open(dir)
		if err != nil {
			return err
		}
		defer progress{}.clear()
		return c.Restart(ctx, progress{})
	})
}
