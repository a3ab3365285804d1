package persist

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"

	"github.com/dgraph-io/badger/v4"

	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/record"
	"github.com/hydradb/hydradb/internal/wake"
)

// A transaction ends at a record after so many bytes, well within the 15% of a memtable that Badger allows.
const (
	transactionBytes = 1 << 20
	entryOverhead    = 64
)

// job stores a batch, or drops the copy if there is none.
type job struct {
	id    cluster.ShardID
	batch *record.Batch
	done  func(error)
}

// Store makes a batch durable in the background, and then calls done, which must not block. A copy has one
// batch under way at a time. After an error, a prefix of it may be stored.
func (db *DB) Store(id cluster.ShardID, batch *record.Batch, done func(error)) {
	db.mu.Lock()
	db.jobs = append(db.jobs, job{id, batch, done})
	db.mu.Unlock()
	wake.Signal(db.wake)
}

// Drop deletes a copy, after its earlier batches, and then calls done like Store.
func (db *DB) Drop(id cluster.ShardID, done func(error)) { db.Store(id, nil, done) }

func (db *DB) write() {
	for closing := false; !closing; {
		select {
		case <-db.wake:
		case <-db.choreDue():
			db.doChore()
		case <-db.closed:
			closing = true
		}
		db.mu.Lock()
		jobs := db.jobs
		db.jobs = nil
		db.mu.Unlock()
		err := db.run(jobs)
		for _, j := range jobs {
			j.done(err)
		}
	}
}

func (db *DB) run(jobs []job) error {
	if len(jobs) == 0 {
		return nil
	}
	t := &transaction{db: db, open: map[cluster.ShardID]*openCopy{}}
	defer t.discard()
	for _, j := range jobs {
		if err := t.add(j); err != nil {
			return err
		}
	}
	return t.commit()
}

// transaction is a run of Badger transactions, each with the states of the copies that it touches.
type transaction struct {
	db     *DB
	txn    *badger.Txn
	bytes  int
	open   map[cluster.ShardID]*openCopy
	chores []chore
}

type openCopy struct {
	copyState
	dropped bool
	callers map[uint64]callerWrite // only the last write of each is stored
}

// set deletes the key if value is nil.
func (t *transaction) set(key, value []byte) error {
	if t.txn == nil {
		t.txn = t.db.badger.NewTransaction(true)
	}
	t.bytes += len(key) + len(value) + entryOverhead
	if value == nil {
		return t.txn.Delete(key)
	}
	return t.txn.Set(key, value)
}

func (t *transaction) discard() {
	if t.txn != nil {
		t.txn.Discard()
	}
	t.txn, t.bytes, t.chores = nil, 0, nil
}

func newCopy() *openCopy {
	return &openCopy{copyState: copyState{Generation: rand.Uint64(), Usable: true}, callers: map[uint64]callerWrite{}}
}

func (t *transaction) add(j job) error {
	c := t.open[j.id]
	if c == nil || c.dropped {
		state, stored := t.db.copies[j.id]
		fresh := newCopy()
		if stored && c == nil {
			fresh.copyState = state
		}
		c, t.open[j.id] = fresh, fresh
	}
	if j.batch == nil || j.batch.Wipe {
		key := garbageKey(c.Generation)
		t.chores = append(t.chores, garbageChore(c.Generation))
		*c = *newCopy()
		c.Usable, c.dropped = false, j.batch == nil
		if err := t.set(key, sealed(key, nil)); err != nil || c.dropped {
			return err
		}
	}
	c.Fragile, c.Final = j.batch.Fragile, false
	if !c.Usable {
		if err := record.Each(j.batch.Snapshot, func(r *record.Record) error { return t.apply(c, r) }); err != nil {
			return err
		}
		c.Usable, c.Position = j.batch.Complete, j.batch.Base
	}
	for _, run := range j.batch.Log {
		err := record.Each(run, func(r *record.Record) error {
			if r.Position <= c.Position {
				return nil // stored by an earlier try
			}
			c.Position = r.Position
			return t.apply(c, r)
		})
		if err != nil {
			return err
		}
	}
	c.Final = j.batch.Final
	return nil
}

func (t *transaction) apply(c *openCopy, r *record.Record) error {
	switch r.Kind {
	case record.Put, record.Delete:
		if err := t.set(itemEntry(c.Generation, r)); err != nil {
			return err
		}
	case record.Forget:
		if forgotten := record.Position(r.Result); forgotten > c.Forgotten {
			c.Forgotten = forgotten
			t.chores = append(t.chores, forgetChore(c.Generation, forgotten))
		}
	case record.Note:
	}
	if r.Caller != 0 {
		if _, known := c.callers[r.Caller]; !known {
			t.bytes += 2 * entryOverhead
		}
		c.callers[r.Caller] = callerWrite{r.Outcome, r.Position}
	}
	if c.Clock = max(c.Clock, r.Clock); t.bytes >= transactionBytes {
		return t.commit()
	}
	return nil
}

func (t *transaction) commit() (err error) {
	for id, c := range t.open {
		for _, w := range c.callers {
			err = errors.Join(err, t.set(callerEntry(c.Generation, w)))
		}
		clear(c.callers)
		var value []byte
		if key := copyKey(id); !c.dropped {
			state, _ := binary.Append(nil, be, c.copyState)
			value = sealed(key, state)
		}
		err = errors.Join(err, t.set(copyKey(id), value))
	}
	if err == nil {
		err = t.db.commit(t.txn, t.bytes)
	}
	if err != nil {
		return err
	}
	for id, c := range t.open {
		if t.db.copies[id] = c.copyState; c.dropped {
			delete(t.db.copies, id)
		}
	}
	t.db.chores = append(t.db.chores, t.chores...)
	t.discard()
	return nil
}
