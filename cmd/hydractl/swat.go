package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/server/access"
	"github.com/hydradb/hydradb/internal/server/node"
	"github.com/hydradb/hydradb/internal/server/web"
	"github.com/hydradb/hydradb/swat"
)

const swatSessionTimeout = 2 * time.Second

func swatCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "swat",
		Short: "Run a member of SWAT, which handles failover",
		Long: "Run a member of SWAT until it gets SIGTERM or SIGINT. One member leads; run two or more." +
			settingsHelp,
		Args: arguments(0, 0),
	}
	options := newSwatOptions(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		member, err := options.resolve(cmd)
		if err != nil {
			return err
		}
		if member.Token == "" && !options.insecure {
			if err := access.CheckExposure(cmd.Context(), "--admin", options.adminAddr); err != nil {
				return err
			}
		}
		if options.adminAddr != "" {
			listener, err := net.Listen("tcp", options.adminAddr)
			if err != nil {
				return fmt.Errorf("--admin: %w", err)
			}
			server := web.Serve(listener, web.Config{Ready: member.Seated})
			defer func() { _ = server.Close() }()
		}
		return member.Run(cmd.Context())
	}
	return configurable("swat", cmd)
}

// swatOptions are the flags of a SWAT member.
type swatOptions struct {
	member *swat.Member // holds the flags that need no conversion

	adminAddr string
	insecure  bool
	logLevel  string
	nodeToken *tokenFlag
}

func newSwatOptions(flags *pflag.FlagSet) *swatOptions {
	member := &swat.Member{
		ZooKeeper:    swat.ZooKeeper{SessionTimeout: swatSessionTimeout},
		StartTimeout: node.DefaultStartTimeout,
	}
	o := &swatOptions{member: member, nodeToken: nodeTokenFlag(flags)}
	flags.StringVar(&member.Name, "name", "",
		"name of the member, which is unique in the cluster (default: from the host name and the pid)")
	flags.DurationVar(&member.Patience, "patience", swat.DefaultPatience,
		"how long an election waits for a copy that does not report")
	flags.StringVar(&o.adminAddr, "admin", "", "address for HTTP: /healthz and /readyz")
	flags.BoolVar(&o.insecure, "insecure", false, insecureUsage)
	logLevelFlag(flags, &o.logLevel)
	zooKeeperFlags(flags, &member.Hosts, &member.SessionTimeout, &member.StartTimeout)
	return o
}

// resolve checks the flags, and returns the member with its name, its logger and its token.
func (o *swatOptions) resolve(cmd *cobra.Command) (member *swat.Member, err error) {
	member = o.member
	if member.Hosts == "" || member.Patience <= 0 || member.SessionTimeout <= 0 {
		return nil, usageError(cmd, errors.New("give --zk, and durations above zero"))
	}
	if member.Name == "" {
		member.Name = defaultSwatName()
	}
	member.Log, err = newLogger(cmd, o.logLevel)
	if err != nil {
		return nil, err
	}
	member.Token, err = o.nodeToken.load()
	return member, err
}

func defaultSwatName() string {
	fullName, _ := os.Hostname()
	host, _, _ := strings.Cut(fullName, ".")
	return fmt.Sprintf("swat-%.40s-%d", host, os.Getpid())
}

// zooKeeperAt is for the commands that use ZooKeeper only briefly, and keep no log.
func zooKeeperAt(hosts, token string) swat.ZooKeeper {
	return swat.ZooKeeper{Hosts: hosts, SessionTimeout: node.DefaultSessionTimeout, Token: token, Log: zap.NewNop()}
}
