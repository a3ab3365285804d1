package local

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/swat"
)

func (c *Cluster) addrOn(host string, port int) string {
	return net.JoinHostPort(cmp.Or(host, "127.0.0.1"), strconv.Itoa(c.BasePort+port))
}

func (c *Cluster) addr(port int) string { return c.addrOn(c.Host, port) }

func mainAddrs(processes []*process) (addrs []string) {
	for _, p := range processes {
		addrs = append(addrs, p.addrs[0])
	}
	return addrs
}

// Addrs returns the addresses of the nodes.
func (c *Cluster) Addrs() []string { return mainAddrs(c.nodes()) }

// hydractl returns the command line of a node or SWAT member. All time-outs follow the silence.
func (c *Cluster) hydractl(role, name string, args ...string) ([]string, error) {
	self, err := os.Executable()
	if c.Secure {
		args = append(args, "--node-token-file", c.nodeTokenPath())
	}
	return append([]string{
		self, role, "--name", name, "--zk", c.ZooKeeperHosts(), "--start-timeout", (10 * max(c.Silence, Defaults().Silence)).String(),
	}, args...), err
}

func (c *Cluster) nodes() []*process {
	return slices.DeleteFunc(c.allNodes(), func(p *process) bool { return slices.Contains(c.Removed, p.name) && p.pid() == 0 })
}

// allNodes includes those that have been removed.
func (c *Cluster) allNodes() (nodes []*process) {
	for i := range c.Nodes {
		port := firstNodePort + 3*i
		var host NodeHost
		if i < len(c.NodeHosts) {
			host = c.NodeHosts[i]
		}
		p := &process{cluster: c, name: fmt.Sprintf("node%d", i+1), enter: host.Enter}
		p.addrs = []string{c.addrOn(host.IP, port), c.addrOn(host.IP, port+1), c.addrOn(host.IP, port+2)}
		p.command = func() ([]string, error) {
			return c.hydractl("node", p.name, append(c.securityFlags(), "--data", c.path(p.name),
				"--listen", p.addrs[0], "--resp", p.addrs[1], "--admin", p.addrs[2], fmt.Sprint("--resp-atomic-only=", c.AtomicOnly),
				"--transport", c.Transport, "--workers", strconv.Itoa(c.workers()), "--cores", c.cores(i),
				"--silence", c.Silence.String(), "--session-timeout", (4*c.Silence).String())...)
		}
		nodes = append(nodes, p)
	}
	return nodes
}

// cores gives each node cores of its own, if the host has enough for all.
func (c *Cluster) cores(node int) string {
	all := cpu.Spread(cpu.Allowed(), c.Nodes*c.workers())
	if all == nil {
		return "none"
	}
	var own []string
	for _, core := range all[node*c.workers():][:c.workers()] {
		own = append(own, strconv.Itoa(core))
	}
	return strings.Join(own, ",")
}

func (c *Cluster) swat() (members []*process) {
	for i := range swatMembers {
		p := &process{cluster: c, name: fmt.Sprintf("swat%d", i+1)}
		p.command = func() ([]string, error) {
			return c.hydractl("swat", p.name, "--patience", (c.Silence * 2 / 3).String(), "--session-timeout", (c.Silence * 4 / 3).String())
		}
		members = append(members, p)
	}
	return members
}

func (c *Cluster) processes() []*process { return slices.Concat(c.zooKeepers(), c.swat(), c.nodes()) }

func (c *Cluster) zooKeeper() swat.ZooKeeper {
	return swat.ZooKeeper{Hosts: c.ZooKeeperHosts(), SessionTimeout: 4 * c.Silence, Token: c.NodeToken(), Log: zap.NewNop()}
}

// awake returns the processes that run and are not frozen.
func awake(processes []*process) []*process {
	return slices.DeleteFunc(processes, func(p *process) bool {
		pid, frozen := p.state()
		return pid == 0 || frozen
	})
}

// Status reports on the cluster, whatever is down. Its shards are known while a node or ZooKeeper answers.
func (c *Cluster) Status(ctx context.Context) *health.Status {
	servers := []health.ZooKeeperStatus{}
	zooKeeperUp := c.External != ""
	for _, p := range c.zooKeepers() {
		pid, frozen := p.state()
		server := health.ZooKeeperStatus{Name: p.name, Addr: p.addrs[0], PID: pid}
		if pid != 0 && !frozen {
			server.SetMode(ZooKeeperMode(ctx, server.Addr))
		}
		servers = append(servers, server)
		zooKeeperUp = zooKeeperUp || server.Up
	}
	if hosts, _, _ := strings.Cut(c.External, "/"); hosts != "" {
		for _, addr := range strings.Split(hosts, ",") {
			servers = append(servers, health.ZooKeeperStatus{Name: "zookeeper", Addr: addr, Up: zooKeeperListens(ctx, addr)})
		}
	}

	_, credentialsErr := c.Reach()
	survey := c.survey(ctx)
	if survey.View == nil && zooKeeperUp {
		ctx, cancel := context.WithTimeout(ctx, health.ProbeTimeout)
		defer cancel()
		survey.View, _ = swat.Look(ctx, c.zooKeeper())
	}
	status := survey.Status()
	status.ZooKeeper = servers
	if credentialsErr != nil {
		status.Problems = append(status.Problems, credentialsErr.Error())
	}
	c.describeProcesses(status)
	status.Judge(false)
	return status
}

func (c *Cluster) survey(ctx context.Context) *health.Survey {
	survey := c.reach(mainAddrs(awake(c.nodes()))).Probe(ctx)
	survey.Widen(ctx, c.Addrs())
	return survey
}

// describeProcesses lists ours first, also those that ZooKeeper has forgotten or wrongly remembers.
func (c *Cluster) describeProcesses(status *health.Status) {
	var members []health.SwatStatus
	for _, p := range c.swat() {
		pid, frozen := p.state()
		member := health.SwatStatus{Name: p.name, PID: pid}
		status.Swat = slices.DeleteFunc(status.Swat, func(seen health.SwatStatus) bool {
			if seen.Name == p.name && seen.PID == pid && !frozen {
				member = seen
			}
			return seen.Name == p.name
		})
		members = append(members, member)
	}
	status.Swat = append(members, status.Swat...)

	var nodes []health.NodeStatus
	for _, p := range c.nodes() {
		node := health.NodeStatus{Name: p.name}
		status.Nodes = slices.DeleteFunc(status.Nodes, func(seen health.NodeStatus) bool {
			if seen.Name == p.name {
				node = seen
			}
			return seen.Name == p.name
		})
		node.PID, node.Addr, node.RESP, node.Admin, node.Data = p.pid(), p.addrs[0], p.addrs[1], p.addrs[2], c.path(p.name)
		if !slices.Contains(status.Removed, p.name) {
			nodes = append(nodes, node)
		}
	}
	status.Nodes = append(nodes, status.Nodes...)
}
