package compare

import (
	"context"
	"fmt"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/server/placement"
	"github.com/hydradb/hydradb/internal/verify/bench"
)

// writtenRecords are few, as Redis with WAIT would take minutes to touch a million.
const writtenRecords = 100_000

var onlyWrites = bench.Workload{GetPercent: 0, Zipfian: true}

// replicated are the entrants that show what replication costs.
type replicated struct {
	oneCopy     entrant
	twoCopies   entrant
	threeCopies entrant
	strict      entrant // three copies, with strict acknowledgements
	redis       entrant // with two replicas that each write waits for
}

// measureCopies compares writes to one, two and three copies, and to Redis with WAIT.
func measureCopies(ctx context.Context, r *caseRun) error {
	defer r.lab.cleanUpTo(r.lab.mark())
	nodes, err := startCluster(ctx, r)
	if err != nil {
		return err
	}
	records := min(r.Records, writtenRecords)
	e, err := enterReplicated(ctx, r, nodes, records)
	if err != nil {
		return err
	}

	rows, err := r.race(ctx, newLoad(records, r.Callers), onlyWrites, e.threeCopies, e.strict, e.redis)
	if err != nil {
		return err
	}
	relaxed := rows.of(e.threeCopies)
	r.figures.addRatio("writes: relaxed against strict acknowledgements", relaxed, rows.of(e.strict), throughput).
		wantAtLeast(1.5)
	r.figures.addRatio("writes: against Redis with WAIT 2", relaxed, rows.of(e.redis), throughput).wantAtLeast(5)

	// Keyspaces with fewer copies always have their primaries spread, and only like compares with like.
	if err := nodes.spreadPrimaries(ctx); err != nil {
		return err
	}
	rows, err = r.race(ctx, newLoad(records, 1), onlyWrites, e.oneCopy, e.twoCopies, e.threeCopies, e.strict, e.redis)
	if err != nil {
		return err
	}
	compare := func(name string, a, b entrant) { r.figures.addRatio(name, rows.of(a), rows.of(b), setLatency) }
	compare("median write with one secondary, of that with none", e.twoCopies, e.oneCopy)
	compare("median write with two secondaries, of that with none", e.threeCopies, e.oneCopy)
	compare("median write with strict acknowledgements, of that with relaxed ones", e.strict, e.threeCopies)
	return nil
}

func enterReplicated(ctx context.Context, r *caseRun, nodes *threeNodes, records int) (e replicated, err error) {
	keyspaces := []struct {
		entrant *entrant
		name    string
		copies  int
		strict  bool
	}{
		{entrant: &e.oneCopy, name: "one copy", copies: 1},
		{entrant: &e.twoCopies, name: "two copies", copies: 2},
		{entrant: &e.threeCopies, name: "three copies", copies: 3},
		{entrant: &e.strict, name: "three copies, strict", copies: 3, strict: true},
	}
	for i, each := range keyspaces {
		keyspace := cluster.Keyspace{
			Name:       fmt.Sprint("writes", i),
			Copies:     each.copies,
			Durability: cluster.None,
			StrictAcks: each.strict,
		}
		*each.entrant, err = nodes.enter(ctx, r, each.name, keyspace, records)
		if err != nil {
			return e, err
		}
	}
	primary, pids, err := startReplicatedRedis(ctx, r.lab)
	if err != nil {
		return e, err
	}
	e.redis, err = enterRedis(ctx, r, "two replicas, WAIT 2", primary, pids, records)
	return e, err
}

// enter creates a keyspace, unless it is the default one, and loads it.
func (t *threeNodes) enter(
	ctx context.Context,
	r *caseRun,
	name string,
	keyspace cluster.Keyspace,
	records int,
) (entrant, error) {
	keyspace.Memory = roomForAll
	if keyspace.Name != cluster.DefaultKeyspace {
		if _, err := t.Create(ctx, keyspace); err != nil {
			return entrant{}, err
		}
	}
	store, err := dialHydra(ctx, r.lab, t.Addrs, r.Transport, client.WithKeyspace(keyspace.Name))
	if err != nil {
		return entrant{}, err
	}
	r.Progress("loading " + name)
	err = fill(ctx, store, records)
	return entrant{name: hydraName + ", " + r.Transport + ", " + name, store: store, pids: t.pids}, err
}

func (t *threeNodes) spreadPrimaries(ctx context.Context) error {
	if _, err := t.Order(ctx, wire.Order{Together: new(false)}); err != nil {
		return err
	}
	return control.Poll(ctx, func() (bool, error) { return t.Probe(ctx).All(placement.Idle), nil })
}

// enterRedis loads a primary through the faster of its sockets. The process ids are those of the primary and of its
// replicas, if it has any. Each write waits for all of those.
func enterRedis(ctx context.Context, r *caseRun, name string, s *server, pids []int, records int) (entrant, error) {
	var candidates []entrant
	for _, at := range []endpoint{s.tcp, s.unix} {
		store := newPlainRedis(at, r.Callers)
		store.replicas = len(pids) - 1
		r.lab.closeOnCleanUp(store)
		fullName := fmt.Sprintf("%s, %s (%s)", redisName, name, at.network)
		candidates = append(candidates, entrant{name: fullName, store: store, pids: pids})
	}
	best, err := r.racer.chooseFastest(ctx, candidates)
	if err != nil {
		return entrant{}, err
	}
	return best, fill(ctx, best.store, records)
}
