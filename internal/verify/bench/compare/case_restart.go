package compare

import (
	"context"
	"fmt"
	"path/filepath"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

const mostRestarts = 3

// measureRestart works with ten times the records. It measures how long they take to come back, and how long a
// checkpoint of them holds a write up.
func measureRestart(ctx context.Context, r *caseRun) (err error) {
	defer r.lab.cleanUpTo(r.lab.mark())
	race := restartRace{records: 10 * r.Records}
	race.theirs, err = saveToRedis(ctx, r, race.records)
	if err != nil {
		return err
	}
	race.ours, err = startLoadedNode(ctx, r, cluster.Async, newLoad(race.records, 1))
	if err != nil {
		return err
	}
	if err := race.run(ctx, r, "written once"); err != nil {
		return err
	}

	// The second writing leaves the log just short of a checkpoint, which therefore comes early in the third.
	if err := fill(ctx, race.ours.store, race.records); err != nil {
		return err
	}
	if err := measureCheckpointPauses(ctx, r, race.ours, race.records); err != nil {
		return err
	}
	return race.run(ctx, r, "written three times")
}

// saveToRedis returns a server that has stopped, with the records in its RDB file.
func saveToRedis(ctx context.Context, r *caseRun, records int) (*server, error) {
	r.Progress("restart: loading Redis")
	s, err := startRedis(ctx, r.lab)
	if err != nil {
		return nil, err
	}
	defer s.stop(syscall.SIGKILL)
	db := newPlainRedis(s.unix, 1)
	defer func() { _ = db.Close() }()
	if err := fill(ctx, db, records); err != nil {
		return nil, err
	}
	return s, db.Save(ctx).Err()
}

// measureCheckpointPauses writes all records once more, and times each write.
func measureCheckpointPauses(ctx context.Context, r *caseRun, n connectedNode, records int) error {
	r.Progress("restart: timing each write during a checkpoint")
	checkpoints := filepath.Join(n.data, "checkpoint")
	before := diskBytes(checkpoints)
	watch := newStopwatch(n.store)
	if err := fill(ctx, watch, records); err != nil {
		return err
	}
	written := diskBytes(checkpoints) - before
	r.figures.add("the checkpoint that was made beside single writes", "MiB", written/mebibyte)
	r.figures.add("the longest of those writes", "ms", milliseconds(watch.longest)).wantAtMost(20)
	r.figures.add("those over 10 ms", "", float64(watch.longPauses))
	return nil
}

// restartRace lets a node and Redis take turns at starting with the same records. Before and after a run, the node is
// running and Redis is not.
type restartRace struct {
	ours    connectedNode
	theirs  *server
	records int
}

func (race *restartRace) run(ctx context.Context, r *caseRun, name string) error {
	var ours, theirs []float64
	for range min(r.Rounds, mostRestarts) {
		r.Progress("restart: " + name)
		race.ours.stop(syscall.SIGTERM)
		theirTime, err := timeRedisStart(ctx, r.lab, race.theirs, race.records)
		if err != nil {
			return err
		}
		ourTime, err := timeNodeStart(ctx, r.lab, race.ours, race.records)
		if err != nil {
			return err
		}
		ours = append(ours, ourTime.Seconds())
		theirs = append(theirs, theirTime.Seconds())
	}
	r.figures.add(name+": "+hydraName, "s", ours...)
	r.figures.add(name+": "+redisName+" from an RDB file", "s", theirs...)
	r.figures.add(name+": our time, of Redis's", times, quotients(ours, theirs)...).wantAtMost(1)
	return nil
}

// timeNodeStart starts a node that has stopped, and returns how long it took to serve.
func timeNodeStart(ctx context.Context, l *lab, n connectedNode, records int) (time.Duration, error) {
	began := time.Now()
	if err := n.start(ctx, l); err != nil {
		return 0, err
	}
	took := time.Since(began)

	usage, err := n.store.Usage(ctx)
	if err != nil {
		return 0, err
	}
	if usage.Items != int64(records) {
		return 0, fmt.Errorf("%d of %d records have come back", usage.Items, records)
	}
	return took, nil
}

// timeRedisStart starts a server that has stopped, returns how long it took to load the records, and kills it again.
func timeRedisStart(ctx context.Context, l *lab, s *server, records int) (time.Duration, error) {
	isLoaded := func() bool {
		if !s.unix.listens() {
			return false
		}
		db := redis.NewClient(&redis.Options{Network: s.unix.network, Addr: s.unix.addr, MaxRetries: -1})
		defer func() { _ = db.Close() }()
		return db.DBSize(ctx).Val() == int64(records)
	}
	began := time.Now()
	if err := l.start(ctx, s, isLoaded); err != nil {
		return 0, err
	}
	took := time.Since(began)
	s.stop(syscall.SIGKILL)
	return took, nil
}
