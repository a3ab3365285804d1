//go:build ignore

package node

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/shard"
)

func (n *Node) loadCopies(ctx context.Context) error {
	ids := n.db.Copies()
	h := homes{}
	errs := make([]error, len(ids))
	var loads sync.WaitGroup
	for i, id := range ids {
		w := n.settle(h, id)
		loads.Go(func() {
			began, store := time.Now(), w.newStore(id, false)
			position, err := n.load(ctx, id, store)
			errs[i] = err
			if err != nil {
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

// load reads a copy on one goroutine and applies it on another.
func (n *Node) load(ctx context.Context, id cluster.ShardID, store *shard.Store) (record.Position, error) {
	const buffers = 4
	const bufferBytes = 256 << 10

	err := store.BeginLoad(n.db.ExpectedItems(id))
	if err != nil {
		return 0, err
	}
	defer store.EndLoad()
	filled := make(chan []byte, buffers)
	emptied := make(chan []byte, buffers)
	for range buffers - 1 {
		emptied <- nil
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		for records := range filled {
			err := applyAll(store, records)
			if err != nil {
				return err
			}
			emptied <- records[:0]
		}
		return nil
	})

	var position record.Position
	group.Go(func() (err error) {
		defer close(filled)
		var records []byte
		position, err = n.db.Load(id, func(r *record.Record) error {
			records = r.Append(records)
			if len(records) < bufferBytes {
				return nil
			}
			filled <- records
			select {
			case records = <-emptied:
			case <-ctx.Done():
				records = nil
			}
			return ctx.Err()
		})
		if err == nil {
			filled <- records
		}
		return err
	})
	err = group.Wait()
	return position, err
}

// applyAll applies records a few at a time, so that they wait for memory together.
func applyAll(store *shard.Store, records []byte) error {
	var r record.Record
	for count := 0; len(records) > 0; count++ {
		if count%record.LookAhead == 0 {
			store.Prefetch(records)
		}
		var err error
		records, err = r.Decode(records)
		if err != nil {
			return err
		}
		err = store.Apply(&r)
		if err != nil {
			return err
		}
	}
	return nil
}
