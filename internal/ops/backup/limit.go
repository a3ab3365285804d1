package backup

import (
	"context"
	"fmt"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/control"
)

const (
	// raiseDivisor gives the fraction by which a limit is raised at a time.
	raiseDivisor = 16
	alterTimeout = time.Minute
)

// raisedLimit lifts a store's memory limit for the duration of a restore.
//
// A shard can hold more than its share of the limit: a split divides keys only about evenly, and a limit can be
// lowered. Keys also spread unevenly over another number of shards. A store in that state keeps its data and
// refuses to grow, and a restore leaves it in the same state.
type raisedLimit struct {
	cluster  control.Cluster
	client   *driver.Client
	keyspace *cluster.Keyspace // with the limit that it is meant to have
	warn     func(string)

	// ceiling bounds what all shards together may use. Past it, the keyspace is full of keys that the backup lacks.
	ceiling uint64
	// current is the raised limit, or 0 until it has been raised.
	current uint64
}

// raise makes room after a shard has refused a write. If the keyspace is over the ceiling, it returns the refusal.
func (l *raisedLimit) raise(ctx context.Context, refusal error) error {
	usage, err := l.client.Usage(ctx)
	if err != nil {
		return err
	}
	if uint64(usage.UsedBytes) > l.ceiling {
		return refusal
	}
	if l.current == 0 {
		l.current = l.keyspace.Memory
		l.warn(fmt.Sprintf("a shard of %q needs more than its share of %s. "+
			"The limit is raised until the restore ends; after that, the shard refuses to grow",
			l.keyspace.Name, humanize.IBytes(l.keyspace.Memory)))
	}
	l.current += l.current / raiseDivisor
	return l.set(ctx, l.current)
}

// reset puts the limit back, even if the restore has been interrupted.
func (l *raisedLimit) reset(ctx context.Context) error {
	if l.current == 0 {
		return nil
	}
	if err := l.set(context.WithoutCancel(ctx), l.keyspace.Memory); err != nil {
		return fmt.Errorf("its limit is still raised: run `hydractl keyspace set %s --memory %d`: %w",
			l.keyspace.Name, l.keyspace.Memory, err)
	}
	return nil
}

func (l *raisedLimit) set(ctx context.Context, memory uint64) error {
	ctx, cancel := context.WithTimeout(ctx, alterTimeout)
	defer cancel()
	_, err := l.cluster.Alter(ctx, cluster.Keyspace{Name: l.keyspace.Name, Memory: memory})
	return err
}
