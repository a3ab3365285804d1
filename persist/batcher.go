package persist

import (
	"math/rand/v2"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

// batcher turns batches into commits. It belongs to the writer.
//
// Small batches share a commit, and a large batch is spread over several. A commit ends only where a run ends, and
// with each run it has the state that the run's copy reaches by it (invariant 1). So whichever commit is the last
// before a crash, each copy's position is that of its last stored record.
type batcher struct {
	log      *sharedLog
	contents *contents
	limits   *limits
	encoder  runEncoder

	// These make up the next commit.
	runs     []run // they point into the encoder's buffer
	runBytes int   // their total size
	states   map[cluster.ShardID]copyState

	written int64 // the bytes that this call of store has committed
}

func newBatcher(log *sharedLog, contents *contents, limits *limits) *batcher {
	return &batcher{log: log, contents: contents, limits: limits, states: map[cluster.ShardID]copyState{}}
}

// store commits the batches of some jobs. It returns the bytes that it has committed, even after an error.
func (b *batcher) store(jobs []job) (written int64, err error) {
	defer b.reset()
	b.written = 0
	for _, j := range jobs {
		err = b.add(j.id, j.batch)
		if err != nil {
			return b.written, err
		}
	}
	err = b.commit()
	return b.written, err
}

// add takes the parts of a batch in their order: the wipe, the snapshot, and the log. The copy becomes usable only
// after the last run of its snapshot, and final only after the last run of the batch.
func (b *batcher) add(id cluster.ShardID, batch *record.Batch) error {
	state := b.stateBefore(id, batch)
	// A usable copy already has its snapshot, which an earlier try of this batch has stored.
	if !state.Usable {
		err := b.addSnapshot(id, &state, batch.Snapshot)
		if err != nil {
			return err
		}
		state.Usable = batch.Complete
		state.Position = batch.Base
	}
	err := b.addLog(id, &state, batch.Log)
	if err != nil {
		return err
	}
	state.Final = batch.Final
	b.states[id] = state
	return nil
}

// stateBefore returns the state of a copy before the first record of a batch.
func (b *batcher) stateBefore(id cluster.ShardID, batch *record.Batch) copyState {
	state, known := b.states[id]
	if !known {
		state, known = b.contents.copies[id]
	}
	if !known || batch.Wipe {
		// A new copy is empty, and usable as such. A wiped copy waits for a snapshot.
		state = copyState{Generation: rand.Uint64(), Usable: !batch.Wipe}
	}
	size, inMemory := b.contents.liveSize(id)
	if inMemory && state.Usable {
		state.RecentItems = size.Items
	}
	state.Fragile = batch.Fragile
	state.Final = false
	return state
}

func (b *batcher) addSnapshot(id cluster.ShardID, state *copyState, records []byte) error {
	err := record.Each(records, func(r *record.Record) error {
		b.encoder.add(r)
		return b.maybeEndRun(id, state, noPosition)
	})
	if err != nil {
		return err
	}
	return b.endRun(id, state, noPosition)
}

func (b *batcher) addLog(id cluster.ShardID, state *copyState, log [][]byte) error {
	add := func(r *record.Record) error {
		if r.Position <= state.Position {
			return nil // An earlier try of this batch has stored it.
		}
		b.encoder.add(r)
		state.Position = r.Position
		return b.maybeEndRun(id, state, r.Position)
	}
	for _, records := range log {
		err := record.Each(records, add)
		if err != nil {
			return err
		}
	}
	return b.endRun(id, state, state.Position)
}

// maybeEndRun ends the open run if it is long enough.
func (b *batcher) maybeEndRun(id cluster.ShardID, state *copyState, position record.Position) error {
	if b.encoder.pending() < b.limits.runBytes {
		return nil
	}
	return b.endRun(id, state, position)
}

// endRun adds the open run and its copy's state to the next commit, and makes that commit if it is large enough.
func (b *batcher) endRun(id cluster.ShardID, state *copyState, position record.Position) error {
	if b.encoder.pending() == 0 {
		return nil
	}
	finished := b.encoder.finish(state.Generation, position)
	b.runs = append(b.runs, finished)
	b.runBytes += len(finished.data)
	b.states[id] = *state
	if b.runBytes < b.limits.commitBytes {
		return nil
	}
	return b.commit()
}

func (b *batcher) commit() error {
	if len(b.states) == 0 {
		return nil
	}
	c := change{runs: b.runs}
	for id, state := range b.states {
		c.catalog = append(c.catalog, copyEntry(id, state))
	}
	err := b.log.commit(c)
	if err != nil {
		return err
	}
	b.written += int64(b.runBytes)
	b.reset()
	return nil
}

// reset empties the next commit.
func (b *batcher) reset() {
	clear(b.runs)
	b.runs = b.runs[:0]
	b.runBytes = 0
	clear(b.states)
	b.encoder.reset()
}
