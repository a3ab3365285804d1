package local

import (
	"context"
	"slices"
	"strings"

	"github.com/hydradb/hydradb/internal/server/health"
	"github.com/hydradb/hydradb/swat"
)

// Status reports on the cluster, whatever is down. Its shards are known while a node or ZooKeeper answers.
func (c *Cluster) Status(ctx context.Context) *health.Status {
	t := c.topology()
	servers := describeZooKeepers(ctx, t.zooKeepers())
	servers = append(servers, describeExternalZooKeeper(ctx, c.External)...)
	serverUp := slices.ContainsFunc(servers, func(server health.ZooKeeperStatus) bool { return server.Up })

	survey, credentialsErr := c.survey(ctx)
	if survey.View == nil && (serverUp || c.External != "") {
		looking, cancel := context.WithTimeout(ctx, health.ProbeTimeout)
		defer cancel()
		survey.View, _ = swat.Look(looking, c.zooKeeper())
	}

	status := survey.Status()
	status.ZooKeeper = servers
	if credentialsErr != nil {
		status.Problems = append(status.Problems, credentialsErr.Error())
	}
	status.Swat = mergeSwat(t.swat(), status.Swat)
	status.Nodes = mergeNodes(t.nodes(), status.Nodes, status.Removed)
	status.Judge(false)
	return status
}

// survey asks the nodes that could answer, and those of other hosts that they name. If the credentials cannot be read,
// it asks without them, and returns the reason with the survey.
func (c *Cluster) survey(ctx context.Context) (_ *health.Survey, credentialsErr error) {
	caller, credentialsErr := c.credentials().administrator()
	awake := c.topology().nodes().awake()
	survey := health.Probe(ctx, caller, awake.mainAddrs())
	survey.Widen(ctx, c.Addrs())
	return survey, credentialsErr
}

func describeZooKeepers(ctx context.Context, ours processes) []health.ZooKeeperStatus {
	servers := []health.ZooKeeperStatus{}
	for _, p := range ours {
		pid, frozen := p.state()
		server := health.ZooKeeperStatus{Name: p.name, Addr: p.addrs[clientAddr], PID: pid}
		if pid != 0 && !frozen {
			server.SetMode(ZooKeeperMode(ctx, server.Addr))
		}
		servers = append(servers, server)
	}
	return servers
}

// describeExternalZooKeeper takes what --zk was given, as HOST:PORT,...[/PATH], or "".
func describeExternalZooKeeper(ctx context.Context, external string) (servers []health.ZooKeeperStatus) {
	hosts, _, _ := strings.Cut(external, "/")
	if hosts == "" {
		return nil
	}
	for addr := range strings.SplitSeq(hosts, ",") {
		up := zooKeeperListens(ctx, addr)
		servers = append(servers, health.ZooKeeperStatus{Name: "zookeeper", Addr: addr, Up: up})
	}
	return servers
}

// mergeSwat lists the cluster's own members, and then the others that are registered in ZooKeeper. A registration can
// outlast its process, so it counts for one of our own only if that very process is awake.
func mergeSwat(ours processes, registered []health.SwatStatus) (members []health.SwatStatus) {
	for _, p := range ours {
		pid, frozen := p.state()
		member := health.SwatStatus{Name: p.name, PID: pid}
		for _, seen := range registered {
			if seen.Name == p.name && seen.PID == pid && !frozen {
				member = seen
			}
		}
		members = append(members, member)
	}
	names := ours.names()
	for _, seen := range registered {
		if !slices.Contains(names, seen.Name) {
			members = append(members, seen)
		}
	}
	return members
}

// mergeNodes lists the cluster's own nodes, even those that ZooKeeper has forgotten, and then the others that it knows.
func mergeNodes(ours processes, known []health.NodeStatus, removed []string) (nodes []health.NodeStatus) {
	for _, p := range ours {
		if slices.Contains(removed, p.name) {
			continue
		}
		node := health.NodeStatus{Name: p.name}
		for _, seen := range known {
			if seen.Name == p.name {
				node = seen
			}
		}
		node.PID = p.pid()
		node.Addr = p.addrs[nativeAddr]
		node.RESP = p.addrs[respAddr]
		node.Admin = p.addrs[adminAddr]
		node.Data = p.dataPath()
		nodes = append(nodes, node)
	}
	names := ours.names()
	for _, seen := range known {
		if !slices.Contains(names, seen.Name) {
			nodes = append(nodes, seen)
		}
	}
	return nodes
}
