package compare

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/verify/bench"
)

const mebibyte = 1 << 20

// measureDefaultCluster measures what `hydractl cluster up` gives: three copies with async.
func measureDefaultCluster(ctx context.Context, r *caseRun) error {
	l, err := r.sharedLineup(ctx)
	if err != nil {
		return err
	}
	defer r.lab.cleanUpTo(r.lab.mark())
	nodes, err := startCluster(ctx, r)
	if err != nil {
		return err
	}
	stored, err := nodes.enter(ctx, r, "default cluster", cluster.Keyspace{Name: cluster.DefaultKeyspace}, r.Records)
	if err != nil {
		return err
	}
	inMemory := cluster.Keyspace{Name: "none", Durability: cluster.None}
	unstored, err := nodes.enter(ctx, r, "three copies, none", inMemory, r.Records)
	if err != nil {
		return err
	}
	primary, pids, err := startReplicatedRedis(ctx, r.lab, "--appendonly", "yes")
	if err != nil {
		return err
	}

	r.racer.sustain(ctx, nodes.pids)
	if err := raceDefaultCluster(ctx, r, stored, unstored, l.redis); err != nil {
		return err
	}
	race := gatewayRace{
		ours:     respServer{at: nodes.resp, pids: nodes.pids},
		theirs:   respServer{at: primary.tcp, pids: pids},
		peerName: redisName + " with two replicas and append-only files",
		target: func(command string, depth int) float64 {
			if command == "SET" && depth > 1 {
				return 0.6
			}
			return 0
		},
	}
	return race.run(ctx, r)
}

func raceDefaultCluster(ctx context.Context, r *caseRun, stored, unstored, redis entrant) error {
	load := newLoad(r.Records, r.Callers)
	for _, w := range workloadsWith(90) {
		rows, err := r.race(ctx, load, w, stored, redis)
		if err != nil {
			return err
		}
		name := fmt.Sprintf("%v: against one plain Redis", w)
		r.figures.addRatio(name, rows.of(stored), rows.of(redis), throughput).wantAtLeast(15)
	}
	rows, err := r.race(ctx, load, onlyWrites, stored, unstored)
	if err != nil {
		return err
	}
	r.figures.addRatio("writes to three copies: async against none", rows.of(stored), rows.of(unstored), throughput).
		wantAtLeast(0.8)
	return nil
}

// measureDurability measures what the disk costs one copy.
func measureDurability(ctx context.Context, r *caseRun) error {
	defer r.lab.cleanUpTo(r.lab.mark())
	ours := map[cluster.Durability]entrant{}
	for _, durability := range []cluster.Durability{cluster.None, cluster.Async, cluster.Sync} {
		n, err := startLoadedNode(ctx, r, durability, newLoad(r.Records, 1))
		if err != nil {
			return err
		}
		name := fmt.Sprintf("%s, %s, one copy, %s", hydraName, r.Transport, durability)
		ours[durability] = entrant{name: name, store: n.store, pids: []int{n.pid}}
	}
	peer, err := startRedis(ctx, r.lab, "--appendonly", "yes", "--appendfsync", "always")
	if err != nil {
		return err
	}
	redis, err := enterRedis(ctx, r, "appendfsync always", peer, []int{peer.pid}, r.Records)
	if err != nil {
		return err
	}

	r.racer.sustain(ctx, redis.pids)
	load := newLoad(r.Records, r.Callers)
	rows, err := r.race(ctx, load, onlyWrites, ours[cluster.Async], ours[cluster.None], ours[cluster.Sync], redis)
	if err != nil {
		return err
	}
	compare := func(what string, a, b entrant) *Figure {
		return r.figures.addRatio("writes to one copy: "+what, rows.of(a), rows.of(b), throughput)
	}
	compare("async against none", ours[cluster.Async], ours[cluster.None]).wantAtLeast(0.8)
	compare("sync against Redis with appendfsync always", ours[cluster.Sync], redis).wantAtLeast(1)
	return nil
}

// measureFolder measures how far a data folder outgrows its data under overwrites.
func measureFolder(ctx context.Context, r *caseRun) error {
	shapes := []struct{ records, valueSize int }{
		{records: r.Records, valueSize: valueSize},
		{records: 10, valueSize: 256 << 10},
		{records: max(r.Records/20, 10), valueSize: 8 << 10},
	}
	for _, shape := range shapes {
		load := newLoad(shape.records, r.Callers)
		load.ValueSize = shape.valueSize
		if err := measureFolderUnder(ctx, r, load); err != nil {
			return err
		}
	}
	return nil
}

func measureFolderUnder(ctx context.Context, r *caseRun, load bench.Load) error {
	defer r.lab.cleanUpTo(r.lab.mark())
	n, err := startLoadedNode(ctx, r, cluster.Async, load)
	if err != nil {
		return err
	}
	data := float64(load.Records * (bench.KeySize + load.ValueSize))
	peakBound := 4*data + 512*mebibyte
	restingBound := 3*data + 128*mebibyte

	peak, err := peakUnderOverwrites(ctx, r, n, load)
	if err != nil {
		return err
	}
	took := awaitShrinking(ctx, n.data, restingBound)
	r.racer.sustain(ctx, []int{n.pid})
	atRest := diskBytes(n.data)

	name := fmt.Sprintf("%d values of %d B: ", load.Records, load.ValueSize)
	r.figures.add(name+"the largest folder", "MiB", peak/mebibyte).wantAtMost(math.Floor(peakBound / mebibyte))
	r.figures.add(name+"until it is within 3 times the data and 128 MiB", "s", took.Seconds()).wantAtMost(30)
	r.figures.add(name+"the folder at rest", "MiB", atRest/mebibyte).wantAtMost(math.Floor(restingBound / mebibyte))
	return ctx.Err()
}

// peakUnderOverwrites overwrites the records for a long time, and returns the largest size of the folder meanwhile.
func peakUnderOverwrites(ctx context.Context, r *caseRun, n connectedNode, load bench.Load) (peak float64, err error) {
	trace := longTrace(bench.Workload{GetPercent: 0}, load.Records, r.Seed)
	played := make(chan error, 1)
	go func() {
		_, err := load.Play(ctx, n.store, trace, 30*r.Duration)
		played <- err
	}()
	for len(played) == 0 {
		peak = max(peak, diskBytes(n.data))
		time.Sleep(r.Duration / 20)
	}
	return peak, <-played
}

// awaitShrinking returns how long a folder takes to come within a bound. It gives up after two minutes.
func awaitShrinking(ctx context.Context, dir string, bound float64) time.Duration {
	began := time.Now()
	for diskBytes(dir) > bound && time.Since(began) < 2*time.Minute && ctx.Err() == nil {
		time.Sleep(100 * time.Millisecond)
	}
	return time.Since(began)
}
