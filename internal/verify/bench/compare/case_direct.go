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

// directSet compares updates in place with those by message in a cache that lacks the option.
func (r *run) directSet(ctx context.Context) error {
	defer r.cleanUp(len(r.cleanUps))
	n, err := r.startNode(ctx, cluster.None)
	if err == nil {
		_, err = control.At(n.tcp.addr).Create(ctx, cluster.Keyspace{Name: "direct", Mode: cluster.Cache, DirectSet: true, Memory: roomForAll})
	}
	if err != nil {
		return err
	}
	var entrants []entrant
	for _, transport := range []string{r.Transport, verbs.TCP.String()} {
		for _, keyspace := range []string{"direct", "cache"} {
			store, err := r.dial(ctx, []string{n.tcp.addr}, transport, client.WithKeyspace(keyspace), client.WithDirectSet(true))
			if err == nil && transport == r.Transport {
				_, err = r.load(r.Records, 1).Fill(ctx, store)
			}
			if err != nil {
				return err
			}
			way := map[string]string{"direct": "direct SET", "cache": "by message"}[keyspace]
			entrants = append(entrants, entrant{name: fmt.Sprint(hydraName, ", ", transport, ", ", way), store: store, pids: []int{n.pid}})
		}
	}
	for _, c := range []struct {
		name             string
		records, callers int
		zipfian          bool
		target           float64
	}{
		{name: "uniform keys", records: r.Records, callers: r.Callers, zipfian: false, target: 2},
		{name: "Zipfian keys", records: r.Records, callers: r.Callers, zipfian: true, target: 2},
		{name: "one caller", records: r.Records, callers: 1, zipfian: false, target: 2},
		{name: "all on one key", records: 1, callers: r.Callers, zipfian: false, target: 0},
	} {
		rows, err := r.record(ctx, r.load(c.records, c.callers), bench.Workload{Zipfian: c.zipfian}, entrants...)
		if err != nil {
			return err
		}
		r.ratio(c.name+": direct SETs against messages, on "+r.Transport, rows[0], rows[1], throughput).AtLeast = c.target
		r.ratio(c.name+": the same on tcp", rows[2], rows[3], throughput)
	}
	return nil
}
