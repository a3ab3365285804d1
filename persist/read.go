package persist

import (
	"fmt"
	"math"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

// Load passes a copy's records to apply, and returns the position that they stand for. A key may come more than once,
// and its last record counts. Call it before the copy's first Store.
func (db *DB) Load(id cluster.ShardID, apply func(*record.Record) error) (record.Position, error) {
	state := db.opened[id]
	err := db.contents.filesOf(state.Generation).replay(state.Position, apply)
	if err != nil {
		return 0, fmt.Errorf("load shard %v from %s: %w", id, db.folder.dir, err)
	}
	return state.Position, nil
}

// ExpectedItems returns about how many items a copy will have while it is loaded, or fewer. The items of a checkpoint
// come in the order of the index, so they would crowd into a few buckets unless the index has its size beforehand.
func (db *DB) ExpectedItems(id cluster.ShardID) (items int64) {
	state := db.opened[id]
	for _, p := range db.contents.filesOf(state.Generation).pieces {
		items += p.Items
	}
	return max(items, state.RecentItems)
}

// copyFiles lists the files that held one generation of a copy at one moment, so that they can be read without a lock.
type copyFiles struct {
	directory  directory
	generation uint64
	pieces     []numberedPiece // the oldest first
	log        []logExtent     // the oldest first
}

type numberedPiece struct {
	number uint64
	piece
}

// logExtent is what a copy had in a segment at that moment. The current segment may have grown since.
type logExtent struct {
	segment *segment
	mark    uint32
	runs    int
	sealed  bool
}

func (c *contents) filesOf(generation uint64) copyFiles {
	c.mu.Lock()
	defer c.mu.Unlock()
	found := copyFiles{directory: c.directory, generation: generation}
	for _, number := range c.piecesOf(generation) {
		found.pieces = append(found.pieces, numberedPiece{number: number, piece: c.pieces[number]})
	}
	state := c.byGeneration()[generation]
	for _, s := range c.segments {
		if s.neededBy(state) {
			extent := logExtent{segment: s, mark: s.mark, runs: s.shares[generation].runs, sealed: s.sealed}
			found.log = append(found.log, extent)
		}
	}
	return found
}

// replay passes on the copy's checkpoint, and then its log up to a position. It holds one file's runs at a time.
func (f copyFiles) replay(upTo record.Position, apply func(*record.Record) error) error {
	for _, p := range f.pieces {
		runs, err := f.readPiece(p)
		if err != nil {
			return err
		}
		err = replayRuns(runs, upTo, apply)
		if err != nil {
			return err
		}
	}
	for _, extent := range f.log {
		runs, err := extent.segment.read(f.generation, extent.mark, extent.runs)
		if err != nil {
			return err
		}
		err = replayRuns(runs, upTo, apply)
		if err != nil {
			return err
		}
	}
	return nil
}

func replayRuns(runs []run, upTo record.Position, apply func(*record.Record) error) error {
	visit := func(r *record.Record) error {
		if r.Position > upTo {
			return nil
		}
		return apply(r)
	}
	for _, r := range runs {
		err := r.each(visit)
		if err != nil {
			return err
		}
	}
	return nil
}

func (f copyFiles) readPiece(p numberedPiece) (runs []run, err error) {
	const noMark = math.MaxUint32 // A piece is written all at once, so all its runs count.
	err = withTable(f.directory.tablePath(checkpointDir, p.number), verifyAll, func(t mappedTable) error {
		err := t.checkLabel(p.number)
		if err != nil {
			return err
		}
		runs, err = readRuns(t, p.Generation, noMark, int(p.Runs))
		return err
	})
	return runs, err
}

// checkSealedLog checks all blocks of the tables that have the copy's log, those of other copies too. A start does
// the same, so damage anywhere in such a table concerns every copy that keeps it from being removed.
func (f copyFiles) checkSealedLog() error {
	for _, extent := range f.log {
		if !extent.sealed {
			continue
		}
		err := verifyTable(extent.segment.tablePath())
		if err != nil {
			return err
		}
	}
	return nil
}
