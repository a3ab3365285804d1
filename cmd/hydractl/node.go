package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/access"
	"github.com/hydradb/hydradb/internal/server/gateway"
	"github.com/hydradb/hydradb/internal/server/node"
	"github.com/hydradb/hydradb/internal/server/web"
	"github.com/hydradb/hydradb/internal/sys/files"
	"github.com/hydradb/hydradb/swat"
	"github.com/hydradb/hydradb/verbs"
)

// logFlags returns a function that makes the logger which the flags describe.
func logFlags(cmd *cobra.Command) func() (*zap.Logger, error) {
	level := cmd.Flags().String("log-level", "info", "debug, info, warn or error")
	return func() (_ *zap.Logger, err error) {
		config := zap.NewProductionConfig()
		config.Level, err = zap.ParseAtomicLevel(*level)
		if err != nil {
			return nil, usageError(cmd, err)
		}
		if asJSON, _ := cmd.Flags().GetBool("json"); !asJSON {
			config.Encoding = "console"
		}
		config.EncoderConfig.EncodeTime = zapcore.ISO8601TimeEncoder
		config.EncoderConfig.EncodeDuration = zapcore.StringDurationEncoder
		config.DisableCaller = true
		config.DisableStacktrace = true
		return config.Build(zap.WrapCore(func(zapcore.Core) zapcore.Core { return unblockableCore(&config) }))
	}
}

// unblockableCore is the core that a configuration describes, on a standard error that cannot hold its callers up.
func unblockableCore(config *zap.Config) zapcore.Core {
	encoder := zapcore.NewConsoleEncoder(config.EncoderConfig)
	if config.Encoding == "json" {
		encoder = zapcore.NewJSONEncoder(config.EncoderConfig)
	}
	sink := files.NewLogSink(os.Stderr, func(text string) []byte {
		line, err := encoder.EncodeEntry(zapcore.Entry{Level: zapcore.WarnLevel, Time: time.Now(), Message: text}, nil)
		if err != nil {
			return []byte(text + "\n")
		}
		return line.Bytes()
	})
	core := zapcore.NewCore(encoder, zapcore.AddSync(sink), config.Level)
	return zapcore.NewSamplerWithOptions(core, time.Second, config.Sampling.Initial, config.Sampling.Thereafter)
}

func zooKeeperFlags(flags *pflag.FlagSet, hosts *string, sessionTimeout, startTimeout *time.Duration) {
	flags.StringVar(hosts, "zk", "", "ZooKeeper, as HOST:PORT,...[/PATH]")
	flags.DurationVar(sessionTimeout, "session-timeout", *sessionTimeout, "of the ZooKeeper session")
	flags.DurationVar(startTimeout, "start-timeout", *startTimeout, "how long to try to reach ZooKeeper at the start")
}

const (
	defaultListen = "127.0.0.1:7420"
	insecureUsage = "listen beyond loopback even without credentials"
)

func gatewayFlags(flags *pflag.FlagSet, l *gateway.Limits) {
	flags.BoolVar(&l.AtomicOnly, "resp-atomic-only", l.AtomicOnly, atomicOnlyUsage)
	flags.IntVar(&l.Connections, "resp-max-connections", l.Connections, "limit on Redis clients")
	flags.Var((*size)(&l.ClientMemory), "resp-client-memory", "limit on a Redis client's command, on its transaction and on its unread replies")
	flags.Var((*size)(&l.Memory), "resp-memory", "limit on those of all Redis clients; past it, the one that holds most is dropped")
	flags.DurationVar(&l.Patience, "resp-patience", l.Patience, "how long a Redis client may take to authenticate, or to read any of its replies")
}

func nodeCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "node", Args: arguments(0, 0), Short: "Run a node",
		Long: "Run a node until it gets SIGTERM or SIGINT, and then hand its primaries over. Without --zk it is a complete store\n" +
			"by itself, with the keyspaces default and cache. Each start gives those the --memory and --lease that it\n" +
			"names, and default the --durability. What it does not name stays as it is.\n\n" +
			"To listen beyond loopback it needs the token for administration and, with --zk, the one between nodes." + settingsHelp,
	}
	config := node.Defaults()
	transport := verbs.Auto.String()
	durability := cluster.Async
	memory := uint64(cluster.DefaultMemory)
	lease := cluster.DefaultLease
	flags := cmd.Flags()
	logger := logFlags(cmd)
	flags.StringVar(&config.Data, "data", "", "the node's folder (required)")
	flags.StringVar(&config.Listen, "listen", defaultListen, "address for clients and other nodes")
	flags.StringVar(&config.Advertise, "advertise", "", "address that others dial, if that is not --listen")
	flags.StringVar(&config.RESP, "resp", "", "address for the Redis protocol, such as 127.0.0.1:6379")
	flags.StringVar(&config.Admin, "admin", "", "address for HTTP: a live page, /metrics, /healthz and /readyz")
	flags.StringVar(&config.Name, "name", "", "unique in the cluster, and kept in the folder (default: from the address)")
	flags.StringVar(&config.Rack, "rack", "", "label of what it may fail together with; the copies of a shard avoid sharing one")
	flags.DurationVar(&config.HandoverTimeout, "handover-timeout", config.HandoverTimeout, "how long to wait for the handovers before it stops")
	flags.StringVar(&transport, "transport", transport, "auto, rdma, shm or tcp")
	flags.IntVar(&config.Workers, "workers", config.Workers, "threads that own shards")
	flags.StringVar(&config.Cores, "cores", config.Cores, "to pin the workers to: auto, none, or a list such as 2,3")
	flags.DurationVar(&config.Silence, "silence", config.Silence, "how long a peer may say nothing before it is reported")
	flags.IntVar(&config.MaxConnections, "max-connections", config.MaxConnections, "limit on clients")
	gatewayFlags(flags, &config.Gateway)
	nodeToken := nodeTokenFlag(flags)
	adminToken := secretFlag(flags, "admin-token-file", "for administration", access.AdminVariable)
	certificateFlags(flags, &config.TLS)
	flags.BoolVar(&config.Insecure, "insecure", false, insecureUsage)
	zooKeeperFlags(flags, &config.ZooKeeper, &config.SessionTimeout, &config.StartTimeout)
	initialKeyspaceFlags(flags, &durability, &memory, &lease)

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if config.ZooKeeper != "" && (flags.Changed("durability") || flags.Changed("memory") || flags.Changed("lease")) {
			return errors.New("--durability, --memory and --lease are for a standalone node: in a cluster, give them to `hydractl keyspace create` or `set`")
		}
		if lease <= 0 {
			return usageError(cmd, errors.New("give a --lease above zero"))
		}
		config.Transport, err = verbs.ParseProvider(transport)
		if err != nil {
			return err
		}
		config.Log, err = logger()
		if err != nil {
			return err
		}
		config.NodeToken, err = nodeToken()
		if err != nil {
			return err
		}
		config.AdminToken, err = adminToken()
		if err != nil {
			return err
		}
		config.TLS.CA = g.authority()
		config.OwnsProcess = true
		config.Initial = cluster.InitialKeyspaces(durability, memory, lease)
		config.Settings = givenSettings(flags, config.Initial)
		warnOfIdleFlags(flags, &config)
		followDrillClock(cmd.Context(), &config)
		// Workers and the gateway's pollers keep their processors while they spin. The rest needs some too.
		if config.RESP != "" {
			runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), 2*min(config.Workers, wire.MaxLanes)+1))
		}
		n, err := node.Start(cmd.Context(), config)
		if err != nil {
			return err
		}
		err = n.Wait(cmd.Context())
		switch {
		case errors.Is(err, node.ErrRemoved):
			config.Log.Warn(err.Error())
			err = nil // a supervisor would start it again and again
		case err == nil:
			config.Log.Info("stopping")
			n.Leave()
		}
		return errors.Join(err, n.Close())
	}
	return configurable("node", cmd)
}

func swatCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "swat", Args: arguments(0, 0), Short: "Run a member of SWAT, which handles failover",
		Long: "Run a member of SWAT until it gets SIGTERM or SIGINT. One member leads; run two or more." + settingsHelp,
	}
	m := &swat.Member{ZooKeeper: swat.ZooKeeper{SessionTimeout: 2 * time.Second}, StartTimeout: node.DefaultStartTimeout}
	flags := cmd.Flags()
	logger := logFlags(cmd)
	flags.StringVar(&m.Name, "name", "", "unique in the cluster (default: from the host name and the pid)")
	flags.DurationVar(&m.Patience, "patience", swat.DefaultPatience, "how long an election waits for a copy that does not report")
	adminAddr := flags.String("admin", "", "address for HTTP: /healthz and /readyz")
	insecure := flags.Bool("insecure", false, insecureUsage)
	nodeToken := nodeTokenFlag(flags)
	zooKeeperFlags(flags, &m.Hosts, &m.SessionTimeout, &m.StartTimeout)

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if m.Hosts == "" || m.Patience <= 0 || m.SessionTimeout <= 0 {
			return usageError(cmd, errors.New("give --zk, and durations above zero"))
		}
		if m.Name == "" {
			host, _ := os.Hostname()
			host, _, _ = strings.Cut(host, ".")
			m.Name = fmt.Sprintf("swat-%.40s-%d", host, os.Getpid())
		}
		m.Log, err = logger()
		if err != nil {
			return err
		}
		m.Token, err = nodeToken()
		if err == nil && m.Token == "" && !*insecure {
			err = access.CheckExposure(cmd.Context(), "--admin", *adminAddr)
		}
		if err != nil {
			return err
		}
		if *adminAddr != "" {
			listener, err := net.Listen("tcp", *adminAddr)
			if err != nil {
				return fmt.Errorf("--admin: %w", err)
			}
			server := web.Serve(listener, web.Config{Ready: m.Seated})
			defer func() { _ = server.Close() }()
		}
		return m.Run(cmd.Context())
	}
	return configurable("swat", cmd)
}
