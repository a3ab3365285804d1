package disk

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/persist"
	"github.com/hydradb/hydradb/shard"
)

const (
	// loadBuffers is how many buffers of records go round while a copy is loaded.
	loadBuffers = 4
	// loadBufferBytes is the size at which such a buffer is passed on.
	loadBufferBytes = 256 << 10
)

// Load fills an empty store with what the folder holds of a copy, and returns the position in the shard's log for which
// that stands. Nothing else may use the store meanwhile.
func (f *Folder) Load(ctx context.Context, id cluster.ShardID, store *shard.Store) (record.Position, error) {
	if err := store.BeginLoad(f.db.ExpectedItems(id)); err != nil {
		return 0, err
	}
	defer store.EndLoad()

	pipe := newLoadPipe()
	var position record.Position
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return pipe.applyTo(store) })
	group.Go(func() (err error) {
		position, err = pipe.readFrom(ctx, f.db, id)
		return err
	})
	err := group.Wait()
	return position, err
}

// loadPipe lets one goroutine read a copy while another applies it. Each channel has room for all the buffers, so
// nobody ever waits to send.
type loadPipe struct {
	filled  chan []byte // encoded records, from the reader
	emptied chan []byte // back to the reader
}

func newLoadPipe() *loadPipe {
	pipe := &loadPipe{
		filled:  make(chan []byte, loadBuffers),
		emptied: make(chan []byte, loadBuffers),
	}
	for range loadBuffers - 1 { // the reader begins with one of its own
		pipe.emptied <- nil
	}
	return pipe
}

func (p *loadPipe) readFrom(ctx context.Context, db *persist.DB, id cluster.ShardID) (record.Position, error) {
	defer close(p.filled)
	var records []byte
	position, err := db.Load(id, func(r *record.Record) error {
		records = r.Append(records)
		if len(records) < loadBufferBytes {
			return nil
		}
		p.filled <- records
		select {
		case records = <-p.emptied:
		case <-ctx.Done():
			records = nil
		}
		return ctx.Err()
	})
	if err == nil {
		p.filled <- records
	}
	return position, err
}

func (p *loadPipe) applyTo(store *shard.Store) error {
	for records := range p.filled {
		if err := applyAll(store, records); err != nil {
			return err
		}
		p.emptied <- records[:0]
	}
	return nil
}

// applyAll prefetches for a few records at a time, so that they wait for memory together.
func applyAll(store *shard.Store, records []byte) error {
	var r record.Record
	for count := 0; len(records) > 0; count++ {
		if count%record.LookAhead == 0 {
			store.Prefetch(records)
		}
		rest, err := r.Decode(records)
		if err != nil {
			return err
		}
		if err := store.Apply(&r); err != nil {
			return err
		}
		records = rest
	}
	return nil
}
