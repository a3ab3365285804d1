package compare

import (
	"context"
	"fmt"
	"path/filepath"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/verify/bench"
)

const restarts = 3

// restartTime measures ten times the records: how long they take to come back, and how long a checkpoint of them
// holds a write up.
func (r *run) restartTime(ctx context.Context) error {
	defer r.cleanUp(len(r.cleanUps))
	load := r.load(10*r.Records, 1)
	peer, err := r.savedRedis(ctx, load)
	if err != nil {
		return err
	}
	n, store, err := r.loadedNode(ctx, cluster.Async, load)
	if err != nil {
		return err
	}
	err = r.raceRestarts(ctx, "written once", n, store, &peer, load.Records)
	if err != nil {
		return err
	}

	// The second writing leaves the log just short of a checkpoint, which so comes early in the third.
	_, err = load.Fill(ctx, store)
	if err != nil {
		return err
	}
	r.Progress("restart: timing each write during a checkpoint")
	pieces := func() float64 { return diskBytes(filepath.Join(n.data, "checkpoint")) }
	before := pieces()
	watch := &stopwatch{Hydra: store, turn: make(chan struct{}, 1)}
	_, err = load.Fill(ctx, watch)
	if err != nil {
		return err
	}
	r.note("the checkpoint that was made beside single writes", "MiB", (pieces()-before)/mebibyte)
	r.note("the longest of those writes", "ms", watch.longest.Seconds()*1e3).AtMost = 20
	r.note("those over 10 ms", "", float64(watch.long))
	return r.raceRestarts(ctx, "written three times", n, store, &peer, load.Records)
}

// savedRedis returns a server that has stopped, with the records in its RDB file.
func (r *run) savedRedis(ctx context.Context, load bench.Load) (server, error) {
	r.Progress("restart: loading Redis")
	s, err := r.startRedis(ctx)
	if err != nil {
		return s, err
	}
	defer s.stop(syscall.SIGKILL)
	c := newPlainRedis(s.unix, 1)
	defer func() { _ = c.Close() }()
	_, err = load.Fill(ctx, c)
	if err != nil {
		return s, err
	}
	return s, c.Save(ctx).Err()
}

// raceRestarts leaves the node running, and Redis stopped.
func (r *run) raceRestarts(
	ctx context.Context,
	name string,
	n *node,
	store bench.Hydra,
	peer *server,
	records int,
) error {
	var ours, theirs, ratios []float64
	for range min(r.Rounds, restarts) {
		r.Progress("restart: " + name)
		n.stop(syscall.SIGTERM)
		theirTime, err := r.timeRedisStart(ctx, peer, records)
		if err != nil {
			return err
		}
		ourTime, err := r.timeRestart(ctx, n, store, records)
		if err != nil {
			return err
		}
		ours = append(ours, ourTime.Seconds())
		theirs = append(theirs, theirTime.Seconds())
		ratios = append(ratios, ourTime.Seconds()/theirTime.Seconds())
	}
	r.note(name+": "+hydraName, "s", ours...)
	r.note(name+": "+redisName+" from an RDB file", "s", theirs...)
	r.note(name+": our time, of Redis's", times, ratios...).AtMost = 1
	return nil
}

// timeRestart starts a node that has stopped, and returns how long it took to serve.
func (r *run) timeRestart(ctx context.Context, n *node, store bench.Hydra, records int) (time.Duration, error) {
	began := time.Now()
	err := r.restart(ctx, n)
	took := time.Since(began)
	if err != nil {
		return 0, err
	}
	usage, err := store.Usage(ctx)
	if err == nil && usage.Items != int64(records) {
		err = fmt.Errorf("%d of %d records have come back", usage.Items, records)
	}
	return took, err
}

func (r *run) timeRedisStart(ctx context.Context, s *server, records int) (time.Duration, error) {
	loaded := func() bool {
		if !s.unix.listens() {
			return false
		}
		c := redis.NewClient(&redis.Options{Network: s.unix.network, Addr: s.unix.addr, MaxRetries: -1})
		defer func() { _ = c.Close() }()
		return c.DBSize(ctx).Val() == int64(records)
	}
	began := time.Now()
	err := r.start(ctx, s, loaded, s.args...)
	took := time.Since(began)
	if err == nil {
		s.stop(syscall.SIGKILL)
	}
	return took, err
}
