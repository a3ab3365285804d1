package main

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/doctor"
	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/server/node"
	"github.com/hydradb/hydradb/internal/sys/host"
	"github.com/hydradb/hydradb/swat"
	"github.com/hydradb/hydradb/verbs"
)

// examination is what the doctor was asked about.
type examination struct {
	data, listen, resp, admin string
	zooKeeper, transport      string
	basePort, workers         int
	memory                    uint64
	nodeToken                 func() (string, error)
}

func doctorCommand(g *globals) *cobra.Command {
	cmd := &cobra.Command{
		Use: "doctor", Args: arguments(0, 0), Short: "Check this host, and say how to fix what is wrong",
		Long: "Check the RDMA device, the limits on pinned memory, open files and mappings, the memory,\n" +
			"ZooKeeper, the disk and the ports: for a node if --data is given, and else for the local cluster.\n" +
			"It reads a node's settings from the environment and from --config.",
	}
	e, flags := &examination{}, cmd.Flags()
	flags.StringVar(&e.data, "data", "", "the node's folder")
	flags.StringVar(&e.listen, "listen", defaultListen, "the node's address")
	flags.StringVar(&e.resp, "resp", "", "its address for the Redis protocol")
	flags.StringVar(&e.admin, "admin", "", "its address for HTTP")
	flags.StringVar(&e.zooKeeper, "zk", "", "ZooKeeper, as HOST:PORT,...[/PATH]")
	flags.StringVar(&e.transport, "transport", "", "with rdma, its lack is a failure")
	flags.IntVar(&e.basePort, "base-port", 0, "of a local cluster that is yet to be started")
	flags.IntVar(&e.workers, "workers", 0, "the node's workers (default: as a node chooses)")
	e.memory = cluster.DefaultMemory
	flags.Var((*size)(&e.memory), "memory", "a standalone node's limit for each of its keyspaces")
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
	var disk, ports, memory doctor.Finding
	if e.data != "" {
		disk = doctor.Disk(e.data)
		memory = g.examineNodeMemory(ctx, e)
		ports = doctor.Ports(ctx, []doctor.Listener{{Flag: "--listen", Addr: e.listen}, {Flag: "--resp", Addr: e.resp}, {Flag: "--admin", Addr: e.admin}})
	} else {
		c, err := g.localCluster()
		if errors.Is(err, local.ErrNoCluster) {
			c = &local.Cluster{Settings: local.Defaults()}
			c.BasePort = cmp.Or(e.basePort, c.BasePort)
			c.External = e.zooKeeper
			c.Dir, err = g.localDir()
		}
		if err != nil {
			return nil, err
		}
		e.zooKeeper, e.transport, token = cmp.Or(e.zooKeeper, c.External), cmp.Or(e.transport, c.Transport), cmp.Or(token, c.NodeToken())
		zooKeeper, disk, ports = doctor.LocalZooKeeper(), doctor.Disk(c.Dir), doctor.LocalPorts(ctx, c)
		memory = examineLocalMemory(ctx, c)
	}
	if e.zooKeeper != "" {
		zooKeeper = doctor.ZooKeeper(ctx, swat.ZooKeeper{Hosts: e.zooKeeper, SessionTimeout: node.DefaultSessionTimeout, Token: token, Log: zap.NewNop()})
	}
	limits := doctor.Limits(host.Limits(), cmp.Or(e.workers, node.DefaultWorkers(1)))
	return append(doctor.RDMA(e.transport == verbs.RDMA.String()), zooKeeper, disk, ports, limits, memory), nil
}

// examineNodeMemory asks the node if it runs. Else a lone one is taken to have the keyspaces of its first start.
func (g *globals) examineNodeMemory(ctx context.Context, e *examination) doctor.Finding {
	beside := *g
	beside.addr = e.listen
	c, err := beside.reach()
	if err == nil {
		survey, err := c.Look(ctx)
		if err == nil {
			return doctor.Memory("/", 0, survey.MemoryWarnings())
		}
	}
	if e.zooKeeper != "" {
		return doctor.Memory("/", 0, nil)
	}
	return doctor.Memory("/", initialPromise(e.memory, 1), nil)
}

// examineLocalMemory asks the cluster if it runs, and else goes by its settings.
func examineLocalMemory(ctx context.Context, c *local.Cluster) doctor.Finding {
	if c.Founded {
		running, err := c.Reach()
		if err == nil {
			survey, err := running.Look(ctx)
			if err == nil {
				return doctor.Memory("/", 0, survey.MemoryWarnings())
			}
		}
	}
	return doctor.Memory("/", initialPromise(c.Memory, c.Nodes), nil)
}

// initialPromise returns what all copies of the keyspaces default and cache may take.
func initialPromise(memory uint64, nodes int) (bytes float64) {
	for _, keyspace := range cluster.InitialKeyspaces(cluster.Async, memory, 0) {
		bytes += float64(memory) * float64(keyspace.WithDefaults(nodes, 1).Copies)
	}
	return bytes
}
