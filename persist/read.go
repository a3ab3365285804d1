package persist

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

// Load passes a copy's records to apply, and returns the position that they stand for. A key may come more than once,
// and its last record counts. Call it before the copy's first Store.
func (db *DB) Load(id cluster.ShardID, apply func(*record.Record) error) (record.Position, error) {
	state := db.opened[id]
	err := db.replay(state.Generation, state.Position, apply)
	if err != nil {
		return 0, fmt.Errorf("load shard %v from %s: %w", id, db.folder.dir, err)
	}
	return state.Position, nil
}

// ExpectedItems returns about how many items a copy has while it is loaded, or fewer. Those of its checkpoint come in
// the order of its index, which should have its size beforehand.
func (db *DB) ExpectedItems(id cluster.ShardID) (items int64) {
	db.contents.mu.Lock()
	defer db.contents.mu.Unlock()
	for _, number := range db.contents.piecesOf(db.opened[id].Generation) {
		items += db.contents.pieces[number].Items
	}
	return max(items, db.opened[id].RecentItems)
}

// replay passes on a generation's checkpoint, and its log up to a position.
func (db *DB) replay(generation uint64, upTo record.Position, apply func(*record.Record) error) error {
	visit := func(r *record.Record) error {
		if r.Position > upTo {
			return nil
		}
		return apply(r)
	}
	for _, read := range db.contents.readers(generation) {
		runs, err := read()
		if err != nil {
			return err
		}
		for _, r := range runs {
			err := r.each(visit)
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// readers returns a function for each file that has runs of a generation, in the order in which they apply.
func (c *contents) readers(generation uint64) (readers []func() ([]run, error)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, number := range c.piecesOf(generation) {
		p := c.pieces[number]
		readers = append(readers, func() ([]run, error) { return readPiece(c.folder, number, p) })
	}
	state := c.byGeneration()[generation]
	for _, s := range c.segments {
		if s.neededBy(state) {
			mark := s.mark
			count := s.shares[generation].runs
			readers = append(readers, func() ([]run, error) { return s.read(generation, mark, count) })
		}
	}
	return readers
}

// checkSharedTables checks all blocks of the tables that have a generation's log, those of other copies too. A start
// does the same, so damage anywhere in such a table concerns every copy that keeps it from being removed.
func (c *contents) checkSharedTables(generation uint64) error {
	var paths []string
	c.mu.Lock()
	state := c.byGeneration()[generation]
	for _, s := range c.segments {
		if s.sealed && s.neededBy(state) {
			paths = append(paths, s.tablePath())
		}
	}
	c.mu.Unlock()

	for _, path := range paths {
		err := withTable(path, verifyAll, func(mappedTable) error { return nil })
		if err != nil {
			return err
		}
	}
	return nil
}

func readPiece(f *folder, number uint64, p piece) (runs []run, err error) {
	err = withTable(f.tablePath(checkpointDir, number), verifyAll, func(t mappedTable) error {
		err := t.checkLabel(number)
		if err != nil {
			return err
		}
		runs, err = readRuns(t, p.Generation, math.MaxUint32, int(p.Runs))
		return err
	})
	return runs, err
}

var errPinned = errors.New("the copy is being read")

// pins counts the readers of each copy.
type pins struct {
	mu     sync.Mutex
	counts map[cluster.ShardID]int
}

func (p *pins) add(id cluster.ShardID, count int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.counts == nil {
		p.counts = map[cluster.ShardID]int{}
	}
	p.counts[id] += count
	if p.counts[id] == 0 {
		delete(p.counts, id)
	}
}

func (p *pins) holds(id cluster.ShardID) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.counts[id] > 0
}

// Pin lets a copy be read while it is in use. It holds up checkpoints, so it should be released soon.
type Pin struct {
	db         *DB
	id         cluster.ShardID
	generation uint64
	released   sync.Once
}

// Pin keeps what is stored of a copy readable as of any position from the one that it has applied now. It never waits
// for the disk.
func (db *DB) Pin(id cluster.ShardID) *Pin {
	db.pins.add(id, 1)
	return &Pin{db: db, id: id, generation: db.contents.state(id).Generation}
}

// Replay waits until the copy is stored up to a position, and then reads it from its files like Load, up to there.
func (p *Pin) Replay(ctx context.Context, upTo record.Position, apply func(*record.Record) error) error {
	contents := p.db.contents
	err := contents.awaitPosition(ctx, p.id, p.generation, upTo)
	if err != nil {
		return err
	}
	err = p.sealLog(ctx)
	if err != nil {
		return err
	}
	err = contents.checkSharedTables(p.generation)
	if err == nil {
		err = p.db.replay(p.generation, upTo, apply)
	}
	if contents.state(p.id).Generation != p.generation {
		return errReplaced // which explains any file that was missing
	}
	return err
}

// sealLog moves the copy's log so far into tables. A journal is read from Badger's memory, which would say nothing of
// its file. Going through the writer also waits for a piece whose commit began before the pin.
func (p *Pin) sealLog(ctx context.Context) error {
	w := p.db.writer
	closed := make(chan error, 1)
	w.submit(job{
		other: func() error { return w.log.closeSegmentOf(p.generation) },
		done:  func(err error) { closed <- err },
	})
	var err error
	select {
	case err = <-closed:
	case <-ctx.Done():
		err = ctx.Err()
	}
	for left := p.db.janitor.unsealed(); left > 0 && err == nil; left-- {
		err = p.db.janitor.sealOldest()
	}
	return err
}

// Release ends the pin.
func (p *Pin) Release() {
	p.released.Do(func() { p.db.pins.add(p.id, -1) })
}
