package compare

import (
	"context"
	"fmt"
	"net"
	"path/filepath"
	"strings"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/ops/local"
	"github.com/hydradb/hydradb/internal/server/placement"
	"github.com/hydradb/hydradb/internal/verify/bench"
	"github.com/hydradb/hydradb/verbs"
)

// writtenRecords are few, as Redis with WAIT would take minutes to touch a million.
const writtenRecords = 100_000

// threeNodes is a local cluster.
type threeNodes struct {
	*run
	control.Cluster
	pids []int
	resp endpoint // of the first node
}

func (r *run) startCluster(ctx context.Context) (*threeNodes, error) {
	base, release, err := local.ReservePorts()
	if err != nil {
		return nil, err
	}
	r.later(release)
	r.Progress("starting three nodes")
	c, status, err := local.Up(ctx, filepath.Join(r.dir, fmt.Sprint("cluster", base)), func(s *local.Settings) {
		s.BasePort = base
		s.Memory = roomForAll
		if r.Transport == verbs.RDMA.String() {
			s.Transport = r.Transport
		}
	}, local.Silent{})
	if c != nil {
		r.later(func() { _ = c.Destroy(context.WithoutCancel(ctx)) })
	}
	if err != nil {
		return nil, err
	}
	t := &threeNodes{run: r, Cluster: control.At(c.Addrs()...), resp: endpoint{"tcp", status.Nodes[0].RESP}}
	for _, n := range status.Nodes {
		t.pids = append(t.pids, n.PID)
	}
	return t, nil
}

// enter creates a keyspace, unless it is the default one, and loads it.
func (t *threeNodes) enter(ctx context.Context, name string, k cluster.Keyspace, records int) (entrant, error) {
	k.Memory = roomForAll
	if k.Name != cluster.DefaultKeyspace {
		if _, err := t.Create(ctx, k); err != nil {
			return entrant{}, err
		}
	}
	store, err := t.dial(ctx, t.Addrs, t.Transport, client.WithKeyspace(k.Name))
	t.Progress("loading " + name)
	if err == nil {
		_, err = t.load(records, 1).Fill(ctx, store)
	}
	return entrant{name: hydraName + ", " + t.Transport + ", " + name, store: store, pids: t.pids}, err
}

// startReplicatedRedis starts a primary and two replicas, each with the given flags.
func (r *run) startReplicatedRedis(ctx context.Context, flags ...string) (primary server, pids []int, err error) {
	primary, err = r.startRedis(ctx, flags...)
	if err != nil {
		return primary, nil, err
	}
	host, port, _ := net.SplitHostPort(primary.tcp.addr)
	pids = []int{primary.pid}
	for range 2 {
		replica, err := r.startRedis(ctx, append([]string{"--replicaof", host, port}, flags...)...)
		if err != nil {
			return primary, nil, err
		}
		pids = append(pids, replica.pid)
	}
	c := newPlainRedis(primary.unix, 1)
	defer func() { _ = c.Close() }()
	err = control.Poll(ctx, func() (bool, error) {
		info, err := c.Info(ctx, "replication").Result()
		return strings.Count(info, "state=online") == 2, err
	})
	return primary, pids, err
}

// enterRedis loads a server through the faster of its sockets. Each write waits for so many replicas.
func (r *run) enterRedis(ctx context.Context, name string, s server, pids []int, replicas, records int) (entrant, error) {
	var entrants []entrant
	for _, at := range []endpoint{s.tcp, s.unix} {
		store := newPlainRedis(at, r.Callers)
		store.replicas = replicas
		r.later(func() { _ = store.Close() })
		entrants = append(entrants, entrant{name: fmt.Sprintf("%s, %s (%s)", redisName, name, at.network), store: store, pids: pids})
	}
	best, err := r.audition(ctx, entrants)
	if err == nil {
		_, err = r.load(records, 1).Fill(ctx, best.store)
	}
	return best, err
}

func (r *run) copies(ctx context.Context) error {
	defer r.cleanUp(len(r.cleanUps))
	t, err := r.startCluster(ctx)
	if err != nil {
		return err
	}
	return t.writes(ctx)
}

func (t *threeNodes) spreadPrimaries(ctx context.Context) error {
	_, err := t.Order(ctx, wire.Order{Together: new(false)})
	if err != nil {
		return err
	}
	return control.Poll(ctx, func() (bool, error) { return t.Probe(ctx).All(placement.Idle), nil })
}

func (t *threeNodes) writes(ctx context.Context) error {
	load := t.load(min(t.Records, writtenRecords), t.Callers)
	w := bench.Workload{Zipfian: true}
	var entrants []entrant
	for i, name := range []string{"one copy", "two copies", "three copies", "three copies, strict"} {
		k := cluster.Keyspace{Name: fmt.Sprint("writes", i), Copies: min(i+1, 3), Durability: cluster.None, StrictAcks: i == 3}
		e, err := t.enter(ctx, name, k, load.Records)
		entrants = append(entrants, e)
		if err != nil {
			return err
		}
	}
	primary, pids, err := t.startReplicatedRedis(ctx)
	if err != nil {
		return err
	}
	waiting, err := t.enterRedis(ctx, "two replicas, WAIT 2", primary, pids, 2, load.Records)
	if err != nil {
		return err
	}
	rows, err := t.record(ctx, load, w, entrants[2], entrants[3], waiting)
	if err != nil {
		return err
	}
	t.ratio("writes: relaxed against strict acknowledgements", rows[0], rows[1], throughput).AtLeast = 1.5
	t.ratio("writes: against Redis with WAIT 2", rows[0], rows[2], throughput).AtLeast = 5

	// Keyspaces with fewer copies always have their primaries spread, and only like compares with like.
	err = t.spreadPrimaries(ctx)
	if err != nil {
		return err
	}
	load.Callers = 1
	rows, err = t.record(ctx, load, w, append(entrants, waiting)...)
	if err != nil {
		return err
	}
	t.ratio("median write with one secondary, of that with none", rows[1], rows[0], setLatency)
	t.ratio("median write with two secondaries, of that with none", rows[2], rows[0], setLatency)
	t.ratio("median write with strict acknowledgements, of that with relaxed ones", rows[3], rows[2], setLatency)
	return nil
}
