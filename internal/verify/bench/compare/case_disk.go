package compare

import (
	"context"
	"fmt"
	"io/fs"
	"math"
	"path/filepath"
	"syscall"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/verify/bench"
)

const mebibyte = 1 << 20

var onlyWrites = bench.Workload{Zipfian: true}

// defaultCluster measures what `hydractl cluster up` gives: three copies with async.
func (r *run) defaultCluster(ctx context.Context) error {
	f, err := r.loadedField(ctx)
	if err != nil {
		return err
	}
	defer r.cleanUp(len(r.cleanUps))
	t, err := r.startCluster(ctx)
	if err != nil {
		return err
	}
	stored, err := t.enter(ctx, "default cluster", cluster.Keyspace{Name: cluster.DefaultKeyspace}, r.Records)
	if err != nil {
		return err
	}
	unstored, err := t.enter(
		ctx,
		"three copies, none",
		cluster.Keyspace{Name: "none", Durability: cluster.None},
		r.Records,
	)
	if err != nil {
		return err
	}
	primary, pids, err := r.startReplicatedRedis(ctx, "--appendonly", "yes")
	if err != nil {
		return err
	}

	r.sustained = true
	r.settle(ctx, t.pids)
	load := r.load(r.Records, r.Callers)
	for _, w := range bench.Workloads[2:4] {
		rows, err := r.record(ctx, load, w, stored, f.redis)
		if err != nil {
			return err
		}
		r.ratio(fmt.Sprintf("%v: against one plain Redis", w), rows[0], rows[1], throughput).AtLeast = 15
	}
	rows, err := r.record(ctx, load, onlyWrites, stored, unstored)
	if err != nil {
		return err
	}
	r.ratio("writes to three copies: async against none", rows[0], rows[1], throughput).AtLeast = 0.8

	target := func(test string, depth int) float64 {
		if test == "SET" && depth > 1 {
			return 0.6
		}
		return 0
	}
	const peer = redisName + " with two replicas and append-only files"
	return r.raceGateways(ctx, gateway{t.resp, t.pids}, gateway{primary.tcp, pids}, peer, target)
}

// durability measures what the disk costs one copy.
func (r *run) durability(ctx context.Context) error {
	defer r.cleanUp(len(r.cleanUps))
	ours := map[cluster.Durability]entrant{}
	for _, durability := range []cluster.Durability{cluster.None, cluster.Async, cluster.Sync} {
		n, store, err := r.loadedNode(ctx, durability, r.load(r.Records, 1))
		if err != nil {
			return err
		}
		name := fmt.Sprintf("%s, %s, one copy, %s", hydraName, r.Transport, durability)
		ours[durability] = entrant{name: name, store: store, pids: []int{n.pid}}
	}
	peer, err := r.startRedis(ctx, "--appendonly", "yes", "--appendfsync", "always")
	if err != nil {
		return err
	}
	always, err := r.enterRedis(ctx, "appendfsync always", peer, []int{peer.pid}, 0, r.Records)
	if err != nil {
		return err
	}

	r.sustained = true
	r.settle(ctx, always.pids)
	load := r.load(r.Records, r.Callers)
	rows, err := r.record(ctx, load, onlyWrites, ours[cluster.Async], ours[cluster.None], ours[cluster.Sync], always)
	if err != nil {
		return err
	}
	r.ratio("writes to one copy: async against none", rows[0], rows[1], throughput).AtLeast = 0.8
	r.ratio("writes to one copy: sync against Redis with appendfsync always", rows[2], rows[3], throughput).AtLeast = 1
	return nil
}

func (r *run) loadedNode(
	ctx context.Context,
	durability cluster.Durability,
	load bench.Load,
) (*node, bench.Hydra, error) {
	r.Progress(fmt.Sprintf("%s: loading %d records", r.name, load.Records))
	n, store, err := r.emptyNode(ctx, durability)
	if err == nil {
		_, err = load.Fill(ctx, store)
	}
	return n, store, err
}

// folder measures how far a data folder outgrows its data under overwrites.
func (r *run) folder(ctx context.Context) error {
	for _, shape := range []struct{ records, valueSize int }{
		{r.Records, valueSize},
		{10, 256 << 10},
		{max(r.Records/20, 10), 8 << 10},
	} {
		load := r.load(shape.records, r.Callers)
		load.ValueSize = shape.valueSize
		err := r.overwrite(ctx, load)
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *run) overwrite(ctx context.Context, load bench.Load) error {
	defer r.cleanUp(len(r.cleanUps))
	n, store, err := r.loadedNode(ctx, cluster.Async, load)
	if err != nil {
		return err
	}
	trace := bench.Workload{}.Trace(load.Records, max(4*load.Records, 1<<16), r.Seed)
	played := make(chan error, 1)
	go func() {
		_, err := load.Play(ctx, store, trace, 30*r.Duration)
		played <- err
	}()
	var peak float64
	for len(played) == 0 {
		peak = max(peak, diskBytes(n.data))
		time.Sleep(r.Duration / 20)
	}
	err = <-played
	if err != nil {
		return err
	}

	data := float64(load.Records * (bench.KeySize + load.ValueSize))
	restingBound := 3*data + 128*mebibyte
	began := time.Now()
	for diskBytes(n.data) > restingBound && time.Since(began) < 2*time.Minute && ctx.Err() == nil {
		time.Sleep(100 * time.Millisecond)
	}
	name := fmt.Sprintf("%d values of %d B: ", load.Records, load.ValueSize)
	r.note(name+"the largest folder", "MiB", peak/mebibyte).AtMost = math.Floor(4*data/mebibyte) + 512
	r.note(name+"until it is within 3 times the data and 128 MiB", "s", time.Since(began).Seconds()).AtMost = 30
	r.sustained = true
	r.settle(ctx, []int{n.pid})
	r.note(name+"the folder at rest", "MiB", diskBytes(n.data)/mebibyte).AtMost = math.Floor(restingBound / mebibyte)
	return ctx.Err()
}

// diskBytes returns what the files under a folder take on the disk. Some may go while it looks.
func diskBytes(dir string) (bytes float64) {
	_ = filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
		var stat syscall.Stat_t
		if syscall.Lstat(path, &stat) == nil {
			bytes += float64(stat.Blocks) * 512
		}
		return nil
	})
	return bytes
}
