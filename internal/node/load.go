package node

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/record"
	"github.com/hydradb/hydradb/shard"
)

func (n *Node) loadCopies(ctx context.Context) error {
	ids, h := n.db.Copies(), homes{}
	errs := make([]error, len(ids))
	var loads sync.WaitGroup
	for i, id := range ids {
		w := n.settle(h, id)
		loads.Go(func() {
			began, store := time.Now(), w.newStore(id, false)
			position, err := n.load(ctx, id, store)
			if errs[i] = err; err != nil {
				store.Reset()
				return
			}
			n.log.Info("loaded a copy", zap.Stringer("shard", id), zap.Stringer("position", position),
				zap.Int64("items", store.Usage().Items), zap.Duration("took", time.Since(began)))
			w.post(func(clock.Instant) { w.host(id, store, position) })
		})
	}
	loads.Wait()
	n.homes.Store(&h)
	return errors.Join(errs...)
}

// load applies a copy's records a few at a time, so that they wait for memory together.
func (n *Node) load(ctx context.Context, id cluster.ShardID, store *shard.Store) (record.Position, error) {
	const largeRun = 64 << 10
	var run []byte
	count := 0
	apply := func() error {
		store.Prefetch(run)
		err := record.Each(run, store.Apply)
		run, count = run[:0], 0
		return cmp.Or(err, ctx.Err())
	}
	position, err := n.db.Load(id, func(r *record.Record) error {
		if run, count = r.Append(run), count+1; count < record.LookAhead && len(run) < largeRun {
			return nil
		}
		return apply()
	})
	if err == nil {
		err = apply()
	}
	return position, err
}
