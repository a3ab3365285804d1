package compare

import (
	"context"
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/verify/bench"
	"github.com/hydradb/hydradb/verbs"
)

// The names of the entrants start with these.
const (
	hydraName     = "HydraDB"
	redisName     = "Redis"
	pipelinedName = "Redis, pipelined"
	memcachedName = "memcached"
)

// field is one loaded server of each kind, with one copy and no persistence, and its best clients.
type field struct {
	node                        *node
	redisServer                 server
	oneSided, byMessage, tcp    entrant
	redis, pipelined, memcached entrant
}

// loadedField sets it up for the first case that asks.
func (r *run) loadedField(ctx context.Context) (f *field, err error) {
	if r.field != nil {
		return r.field, nil
	}
	name := r.name
	defer func() { r.name = name }()
	r.name = "memory"
	f = &field{}
	f.node, err = r.startNode(ctx, cluster.None)
	if err != nil {
		return nil, err
	}
	f.redisServer, err = r.startRedis(ctx)
	if err != nil {
		return nil, err
	}
	empty := map[int]float64{f.node.pid: residentBytes(f.node.pid), f.redisServer.pid: residentBytes(f.redisServer.pid)}
	if err := r.dialOurs(ctx, f); err != nil {
		return nil, err
	}
	if err := r.choosePeers(ctx, f, empty); err != nil {
		return nil, err
	}
	var perItem []float64
	for _, e := range []entrant{f.oneSided, f.redis, f.memcached} {
		r.Progress("loading " + e.name)
		if _, err := r.load(r.Records, 1).Fill(ctx, e.store); err != nil {
			return nil, fmt.Errorf("load %s: %w", e.name, err)
		}
		perItem = append(perItem, (residentBytes(e.pids[0])-empty[e.pids[0]])/float64(r.Records))
	}
	for i, name := range []string{hydraName, redisName, memcachedName} {
		r.note("resident memory for each item, "+name, "B", perItem[i])
	}
	r.note("ours, of Redis's", times, perItem[0]/perItem[1]).AtMost = 0.8
	r.field = f
	return f, nil
}

func (r *run) dialOurs(ctx context.Context, f *field) error {
	for _, way := range []struct {
		entrant         *entrant
		transport, more string
		options         []client.Option
	}{
		{entrant: &f.oneSided, transport: r.Transport, more: "", options: nil},
		{entrant: &f.byMessage, transport: r.Transport, more: ", messages only", options: []client.Option{client.WithPointerCache(0), client.WithTwoReadPath(false)}},
		{entrant: &f.tcp, transport: verbs.TCP.String(), more: "", options: nil},
	} {
		store, err := r.dial(ctx, []string{f.node.tcp.addr}, way.transport, way.options...)
		if err != nil {
			return err
		}
		*way.entrant = entrant{name: hydraName + ", " + way.transport + way.more, store: store, pids: []int{f.node.pid}}
	}
	return nil
}

// choosePeers tries each peer's sockets and settings on a few records, and keeps the fastest.
func (r *run) choosePeers(ctx context.Context, f *field, empty map[int]float64) (err error) {
	var plain, pipelined, memcacheds []entrant
	add := func(to *[]entrant, name string, store bench.Store, pid int) {
		r.later(func() { _ = store.Close() })
		*to = append(*to, entrant{name: name, store: store, pids: []int{pid}})
	}
	for _, at := range []endpoint{f.redisServer.tcp, f.redisServer.unix} {
		add(&plain, fmt.Sprintf("%s (%s)", redisName, at.network), newPlainRedis(at, r.Callers), f.redisServer.pid)
		for _, way := range pipelinings {
			store, err := newPipelinedRedis(at, way)
			if err != nil {
				return err
			}
			add(&pipelined, fmt.Sprintf("%s (%s, %s)", pipelinedName, at.network, way.name), store, f.redisServer.pid)
		}
		s, at, err := r.startMemcached(ctx, at.network)
		if err != nil {
			return err
		}
		empty[s.pid] = residentBytes(s.pid)
		add(&memcacheds, fmt.Sprintf("%s (%s)", memcachedName, at.network), newMemcached(at, r.Callers), s.pid)
	}
	for chosen, entrants := range map[*entrant][]entrant{&f.redis: plain, &f.pipelined: pipelined, &f.memcached: memcacheds} {
		*chosen, err = r.audition(ctx, entrants)
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *run) audition(ctx context.Context, entrants []entrant) (entrant, error) {
	load := r.load(min(r.Records, 10_000), r.Callers)
	for _, e := range entrants {
		if _, err := load.Fill(ctx, e.store); err != nil {
			return e, err
		}
	}
	rows, err := r.race(ctx, load, bench.Workload{GetPercent: 90, Zipfian: true}, min(r.Rounds, 3), entrants...)
	if err != nil {
		return entrant{}, err
	}
	return entrants[slices.IndexFunc(entrants, func(e entrant) bool { return e.name == fastest(rows).Store })], nil
}
