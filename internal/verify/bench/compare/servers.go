package compare

import (
	"context"
	"fmt"
	"os"
	"os/user"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/verify/bench"
	"github.com/hydradb/hydradb/verbs"
)

const (
	// roomForAll is a memory limit that no case reaches.
	roomForAll = 1 << 40
	// redisReplicas give Redis as many copies as a cluster of ours has.
	redisReplicas = 2
)

// startRedis starts a server that stores nothing on disk, unless further flags ask for that.
func startRedis(ctx context.Context, l *lab, flags ...string) (*server, error) {
	s := l.newServer()
	s.args = []string{
		"redis-server",
		"--bind", loopback,
		"--port", s.port,
		"--unixsocket", s.unix.addr,
		"--save", "",
		"--appendonly", "no",
		"--dbfilename", s.port + ".rdb",
		"--appenddirname", s.port + ".aof",
		"--repl-diskless-sync-delay", "0",
		"--loglevel", "warning",
	}
	s.args = append(s.args, flags...)
	return s, l.start(ctx, s, s.unix.listens)
}

// startReplicatedRedis starts a primary and its replicas, each with the given flags, and waits until they are in sync.
func startReplicatedRedis(ctx context.Context, l *lab, flags ...string) (primary *server, pids []int, err error) {
	primary, err = startRedis(ctx, l, flags...)
	if err != nil {
		return nil, nil, err
	}
	pids = []int{primary.pid}
	host, port := primary.tcp.hostAndPort()
	replicaFlags := append([]string{"--replicaof", host, port}, flags...)
	for range redisReplicas {
		replica, err := startRedis(ctx, l, replicaFlags...)
		if err != nil {
			return nil, nil, err
		}
		pids = append(pids, replica.pid)
	}

	db := newPlainRedis(primary.unix, 1)
	defer func() { _ = db.Close() }()
	err = control.Poll(ctx, func() (bool, error) {
		info, err := db.Info(ctx, "replication").Result()
		return strings.Count(info, "state=online") == redisReplicas, err
	})
	return primary, pids, err
}

// startMemcached starts a server on one kind of socket, since memcached cannot listen on both.
func startMemcached(ctx context.Context, l *lab, network string, records int) (*server, endpoint, error) {
	self, err := user.Current()
	if err != nil {
		return nil, endpoint{}, err
	}
	const recordsPerMegabyte = 2048
	s := l.newServer()
	s.args = []string{
		"memcached",
		"-u", self.Username,
		"-m", strconv.Itoa(max(records/recordsPerMegabyte, 64)),
		"-c", "4096",
		"-t", strconv.Itoa(min(runtime.NumCPU(), 16)),
	}
	at := s.tcp
	if network == "unix" {
		at = s.unix
		s.args = append(s.args, "-s", at.addr)
	} else {
		s.args = append(s.args, "-l", loopback, "-p", s.port)
	}
	return s, at, l.start(ctx, s, at.listens)
}

// node is a standalone node.
type node struct {
	*server
	resp endpoint // of its Redis gateway
	data string
}

func startNode(ctx context.Context, l *lab, durability cluster.Durability) (*node, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	n := &node{server: l.newServer()}
	n.resp = l.newServer().tcp
	n.data = l.path(n.port)
	n.args = []string{
		self, "node",
		"--data", n.data,
		"--listen", n.tcp.addr,
		"--resp", n.resp.addr,
		"--durability", string(durability),
		"--memory", fmt.Sprint(roomForAll),
		"--log-level", "warn",
	}
	l.onCleanUp(func() { _ = os.RemoveAll(n.data) })
	return n, n.start(ctx, l)
}

// start starts the node with whatever its folder holds, and waits until it serves.
func (n *node) start(ctx context.Context, l *lab) error {
	return l.start(ctx, n.server, func() bool {
		view := control.At(n.tcp.addr).Probe(ctx).View
		if view == nil {
			return false
		}
		keyspace := view.Catalog.Named(cluster.DefaultKeyspace)
		return keyspace != nil && view.Serving(keyspace)
	})
}

// connectedNode is a standalone node with a client.
type connectedNode struct {
	*node
	store bench.Hydra
}

// startEmptyNode starts a node, and connects to it over the run's one-sided transport.
func startEmptyNode(ctx context.Context, r *caseRun, durability cluster.Durability) (connectedNode, error) {
	n, err := startNode(ctx, r.lab, durability)
	if err != nil {
		return connectedNode{}, err
	}
	store, err := dialHydra(ctx, r.lab, []string{n.tcp.addr}, r.Transport)
	return connectedNode{node: n, store: store}, err
}

func startLoadedNode(
	ctx context.Context,
	r *caseRun,
	durability cluster.Durability,
	load bench.Load,
) (connectedNode, error) {
	r.Progress(fmt.Sprintf("%s: loading %d records", r.name, load.Records))
	n, err := startEmptyNode(ctx, r, durability)
	if err != nil {
		return connectedNode{}, err
	}
	_, err = load.Fill(ctx, n.store)
	return n, err
}

// threeNodes is a local cluster.
type threeNodes struct {
	control.Cluster
	pids []int
	resp endpoint // of the first node's Redis gateway
}

func startCluster(ctx context.Context, r *caseRun) (*threeNodes, error) {
	basePort, err := r.lab.reservePorts()
	if err != nil {
		return nil, err
	}
	choose := func(s *local.Settings) {
		s.BasePort = basePort
		s.Memory = roomForAll
		if r.Transport == verbs.RDMA.String() {
			s.Transport = r.Transport
		}
	}
	r.Progress("starting three nodes")
	started, status, err := local.Up(ctx, r.lab.path(fmt.Sprint("cluster", basePort)), choose, local.Silent{})
	if started != nil {
		r.lab.onCleanUp(func() { _ = started.Destroy(context.WithoutCancel(ctx)) })
	}
	if err != nil {
		return nil, err
	}

	nodes := &threeNodes{
		Cluster: control.At(started.Addrs()...),
		resp:    endpoint{network: "tcp", addr: status.Nodes[0].RESP},
	}
	for _, n := range status.Nodes {
		nodes.pids = append(nodes.pids, n.PID)
	}
	return nodes, nil
}

// dialHydra returns a client whose remote pointers are its own, so that no entrant helps another.
func dialHydra(
	ctx context.Context,
	l *lab,
	addrs []string,
	transport string,
	options ...client.Option,
) (bench.Hydra, error) {
	options = append(options,
		client.WithTransport(transport),
		client.WithPointerSharing(false),
		client.WithTimeout(time.Minute),
	)
	db, err := client.Dial(ctx, addrs, options...)
	if err != nil {
		return bench.Hydra{}, err
	}
	l.closeOnCleanUp(db)
	return bench.Hydra{Client: db}, nil
}
