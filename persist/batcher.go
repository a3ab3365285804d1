package persist

import (
	"math/rand/v2"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

// batcher turns batches into commits. Each commit has some runs, and the states that their copies reach with them.
type batcher struct {
	log     *sharedLog
	encoder runEncoder

	// The commit in hand:
	runs     []run
	runBytes int
	states   map[cluster.ShardID]copyState

	written int64 // by this call of store
}

// store returns the bytes that it has committed.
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

func (b *batcher) add(id cluster.ShardID, batch *record.Batch) error {
	state, known := b.states[id]
	if !known {
		state, known = b.log.contents.copies[id]
	}
	if !known || batch.Wipe {
		state = copyState{Generation: rand.Uint64(), Usable: !batch.Wipe}
	}
	if size, inMemory := b.log.contents.liveSizes()[id]; inMemory && state.Usable {
		state.RecentItems = size.Items
	}
	state.Fragile = batch.Fragile
	state.Final = false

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

func (b *batcher) addSnapshot(id cluster.ShardID, state *copyState, records []byte) error {
	err := record.Each(records, func(r *record.Record) error {
		b.encoder.add(r)
		return b.maybeEndRun(id, state, 0)
	})
	if err != nil {
		return err
	}
	return b.endRun(id, state, 0)
}

func (b *batcher) addLog(id cluster.ShardID, state *copyState, log [][]byte) error {
	add := func(r *record.Record) error {
		if r.Position <= state.Position {
			return nil // stored by an earlier try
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

func (b *batcher) maybeEndRun(id cluster.ShardID, state *copyState, position record.Position) error {
	if b.encoder.pending() < b.log.folder.limits.runBytes {
		return nil
	}
	return b.endRun(id, state, position)
}

// endRun adds the run in hand to the commit, and makes the commit if it is large enough.
func (b *batcher) endRun(id cluster.ShardID, state *copyState, position record.Position) error {
	if b.encoder.pending() == 0 {
		return nil
	}
	finished := b.encoder.finish(state.Generation, position)
	b.runs = append(b.runs, finished)
	b.runBytes += len(finished.data)
	b.states[id] = *state
	if b.runBytes < b.log.folder.limits.commitBytes {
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
		c.catalog = append(c.catalog, fixedEntry(copyKey(id), state))
	}
	err := b.log.commit(c)
	if err != nil {
		return err
	}
	b.written += int64(b.runBytes)
	b.reset()
	return nil
}

func (b *batcher) reset() {
	clear(b.runs)
	b.runs = b.runs[:0]
	b.runBytes = 0
	clear(b.states)
	b.encoder.reset()
}
