package compare

import (
	"context"
	"fmt"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/verify/bench"
	"github.com/hydradb/hydradb/verbs"
)

const (
	directKeyspace = "direct"
	// plainCache is the cache that every node starts with, which lacks the option.
	plainCache = "cache"
)

// measureDirectSet compares updates in place with updates by message.
func measureDirectSet(ctx context.Context, r *caseRun) error {
	defer r.lab.cleanUpTo(r.lab.mark())
	n, err := startNode(ctx, r.lab, cluster.None)
	if err != nil {
		return err
	}
	keyspace := cluster.Keyspace{Name: directKeyspace, Mode: cluster.Cache, DirectSet: true, Memory: roomForAll}
	if _, err := control.At(n.tcp.addr).Create(ctx, keyspace); err != nil {
		return err
	}
	direct, byMessage, err := enterBothCaches(ctx, r, n, r.Transport)
	if err != nil {
		return err
	}
	tcpDirect, tcpByMessage, err := enterBothCaches(ctx, r, n, verbs.TCP.String())
	if err != nil {
		return err
	}

	variants := []struct {
		name    string
		load    bench.Load
		zipfian bool
		target  float64
	}{
		{name: "uniform keys", load: newLoad(r.Records, r.Callers), target: 2},
		{name: "Zipfian keys", load: newLoad(r.Records, r.Callers), zipfian: true, target: 2},
		{name: "one caller", load: newLoad(r.Records, 1), target: 2},
		{name: "all on one key", load: newLoad(1, r.Callers)},
	}
	for _, v := range variants {
		workload := bench.Workload{GetPercent: 0, Zipfian: v.zipfian}
		rows, err := r.race(ctx, v.load, workload, direct, byMessage, tcpDirect, tcpByMessage)
		if err != nil {
			return err
		}
		name := v.name + ": direct SETs against messages, on " + r.Transport
		r.figures.addRatio(name, rows.of(direct), rows.of(byMessage), throughput).wantAtLeast(v.target)
		r.figures.addRatio(v.name+": the same on tcp", rows.of(tcpDirect), rows.of(tcpByMessage), throughput)
	}
	return nil
}

// enterBothCaches connects to the caches with and without the option. The one-sided clients also load them.
func enterBothCaches(ctx context.Context, r *caseRun, n *node, transport string) (direct, plain entrant, err error) {
	enter := func(keyspace, way string) (entrant, error) {
		store, err := dialHydra(ctx, r.lab, []string{n.tcp.addr}, transport,
			client.WithKeyspace(keyspace), client.WithDirectSet(true))
		if err == nil && transport == r.Transport {
			err = fill(ctx, store, r.Records)
		}
		name := fmt.Sprintf("%s, %s, %s", hydraName, transport, way)
		return entrant{name: name, store: store, pids: []int{n.pid}}, err
	}
	direct, err = enter(directKeyspace, "direct SET")
	if err != nil {
		return entrant{}, entrant{}, err
	}
	plain, err = enter(plainCache, "by message")
	return direct, plain, err
}
