package main

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/doctor"
	"github.com/hydradb/hydradb/internal/local"
	"github.com/hydradb/hydradb/internal/node"
	"github.com/hydradb/hydradb/swat"
	"github.com/hydradb/hydradb/verbs"
)

// examination is what the doctor was asked about.
type examination struct {
	data, listen, resp, admin string
	zooKeeper, transport      string
	basePort                  int
	nodeToken                 func() (string, error)
}

func doctorCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "doctor", Args: arguments(0, 0), Short: "Check this host, and say how to fix what is wrong",
		Long: "Check the RDMA device, the memlock limit, ZooKeeper, the disk and the ports: for a node if --data is given,\n" +
			"and else for the local cluster. It reads a node's settings from the environment and from --config.",
	}
	e, flags := &examination{}, cmd.Flags()
	flags.StringVar(&e.data, "data", "", "the node's folder")
	flags.StringVar(&e.listen, "listen", defaultListen, "the node's address")
	flags.StringVar(&e.resp, "resp", "", "its address for the Redis protocol")
	flags.StringVar(&e.admin, "admin", "", "its address for HTTP")
	flags.StringVar(&e.zooKeeper, "zk", "", "ZooKeeper, as HOST:PORT,...[/PATH]")
	flags.StringVar(&e.transport, "transport", "", "with rdma, its lack is a failure")
	flags.IntVar(&e.basePort, "base-port", 0, "of a local cluster that is yet to be started")
	e.nodeToken = nodeTokenFlag(flags)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		findings, err := g.examine(cmd.Context(), e)
		if err == nil {
			err = g.report(findings, func(p *page) {
				for _, f := range findings {
					p.row(f.Verdict, f.Check, oneLine(f.Detail))
				}
			})
		}
		if err == nil && slices.ContainsFunc(findings, func(f doctor.Finding) bool { return f.Verdict == doctor.Failure }) {
			return errors.New("this host cannot run HydraDB as it is: see the failures above")
		}
		return err
	}
	return configurable("node", cmd)
}

func (g *globals) examine(ctx context.Context, e *examination) ([]doctor.Finding, error) {
	token, err := e.nodeToken()
	if err != nil {
		return nil, err
	}
	zooKeeper := doctor.Finding{Check: "zookeeper", Verdict: doctor.OK, Detail: "a node without --zk needs none"}
	var disk, ports doctor.Finding
	if e.data != "" {
		disk = doctor.Disk(e.data)
		ports = doctor.Ports(ctx, []doctor.Listener{{Flag: "--listen", Addr: e.listen}, {Flag: "--resp", Addr: e.resp}, {Flag: "--admin", Addr: e.admin}})
	} else {
		c, err := g.localCluster()
		if errors.Is(err, local.ErrNoCluster) {
			c = &local.Cluster{Settings: local.Defaults()}
			c.BasePort, c.External = cmp.Or(e.basePort, c.BasePort), e.zooKeeper
			c.Dir, err = g.localDir()
		}
		if err != nil {
			return nil, err
		}
		e.zooKeeper, e.transport, token = cmp.Or(e.zooKeeper, c.External), cmp.Or(e.transport, c.Transport), cmp.Or(token, c.NodeToken())
		zooKeeper, disk, ports = doctor.LocalZooKeeper(), doctor.Disk(c.Dir), doctor.LocalPorts(ctx, c)
	}
	if e.zooKeeper != "" {
		zooKeeper = doctor.ZooKeeper(ctx, swat.ZooKeeper{Hosts: e.zooKeeper, SessionTimeout: node.DefaultSessionTimeout, Token: token, Log: zap.NewNop()})
	}
	return append(doctor.RDMA(e.transport == verbs.RDMA.String()), zooKeeper, disk, ports), nil
}
