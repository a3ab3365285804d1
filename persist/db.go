// Package persist keeps a node's copies of shards in one Badger database, which is read only at start.
// One goroutine writes for all copies, so that they share each sync.
package persist

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/record"
)

// DB is a node's data folder.
type DB struct {
	dir    string
	path   string // Badger's
	lock   *os.File
	badger *badger.DB
	log    *badgerLog
	opened map[cluster.ShardID]copyState // the usable copies that Open found

	mu     sync.Mutex
	jobs   []job // one for each copy at most, and its drop
	wake   chan struct{}
	closed chan struct{}
	tasks  sync.WaitGroup

	committing sync.Mutex
	mark       uint64
	allocated  []string

	// The writer's own:
	copies map[cluster.ShardID]copyState
	chores []chore
}

// Open opens a data folder, or creates it.
func Open(dir string, log *zap.Logger) (*DB, error) {
	lock, err := claim(dir)
	if err != nil {
		return nil, err
	}
	db := &DB{
		dir: dir, path: filepath.Join(dir, badgerDir), lock: lock, log: &badgerLog{SugaredLogger: log.Named("badger").Sugar()},
		wake: make(chan struct{}, 1), closed: make(chan struct{}), copies: map[cluster.ShardID]copyState{},
	}
	if err := db.open(); err != nil {
		if db.badger != nil {
			_ = db.badger.Close()
		}
		_ = lock.Close()
		return nil, err
	}
	db.tasks.Go(db.write)
	return db, nil
}

func (db *DB) open() (err error) {
	o, seen, logs := badgerOptions(db.path).WithLogger(db.log), readWitness(db.path), files(db.path, ".mem")
	if err := errors.Join(CheckSpace(db.dir, 0), checkTables(o, seen)); err != nil {
		return err
	}
	if err = removeHindrances(db.path); err == nil {
		db.badger, err = badger.Open(o)
	}
	if err != nil {
		db.badger = nil // it may be half made
		return fmt.Errorf("open %s (if a file there is damaged, docs/deployment.md tells what to do): %w", db.path, err)
	}
	if err := errors.Join(syncFolder(db.dir), syncFolder(filepath.Dir(db.dir)), db.checkMarks(seen, logs)); err != nil {
		return err
	}
	return db.survey()
}

// badgerOptions suit a store whose reads come from its own memory: small tables, no caches, no filters.
// The value log takes as little as Badger allows, and is never collected: that can bring a deleted key back.
func badgerOptions(path string) badger.Options {
	return badger.DefaultOptions(path).
		WithSyncWrites(true). // batches are rare under async too, and DB.Sync misses rotated memtables
		WithDetectConflicts(false).WithMetricsEnabled(false).
		WithMemTableSize(16 << 20).WithNumMemtables(3).WithNumCompactors(2).WithNumLevelZeroTablesStall(40).
		WithCompression(options.None).WithBlockCacheSize(0).WithBloomFalsePositive(0).
		WithValueThreshold(1 << 20).WithValueLogFileSize(32 << 20)
}

// survey finds the copies, and drops those that cannot be used.
func (db *DB) survey() error {
	err := db.each([]byte{prefixCopy}, func(key, value []byte) error {
		var state copyState
		if _, err := binary.Decode(value, be, &state); err != nil || len(key) != 9 {
			return fmt.Errorf("%w: the entry %x is malformed", ErrCorrupt, key)
		}
		db.copies[cluster.ShardID{Keyspace: be.Uint32(key[1:]), Index: be.Uint32(key[5:])}] = state
		return nil
	})
	err = errors.Join(err, db.each([]byte{prefixGarbage}, func(key, _ []byte) error {
		db.chores = append(db.chores, garbageChore(be.Uint64(key[1:])))
		return nil
	}))
	if err != nil {
		return err
	}
	var jobs []job
	for id, state := range db.copies {
		if !state.Usable || (state.Fragile && !state.Final) {
			jobs = append(jobs, job{id: id})
		} else if state.Fragile {
			jobs = append(jobs, job{id: id, batch: &record.Batch{Fragile: true}}) // no longer final: writes are coming
		}
	}
	err = db.run(jobs)
	db.opened = maps.Clone(db.copies)
	return err
}

// each visits the entries under a prefix, checked and without their checksums.
func (db *DB) each(prefix []byte, visit func(key, value []byte) error) error {
	return db.badger.View(func(txn *badger.Txn) error {
		it := txn.NewIterator(badger.IteratorOptions{Prefix: prefix})
		defer it.Close()
		var value []byte
		for it.Rewind(); it.Valid(); it.Next() {
			var err error
			var payload []byte
			if value, err = it.Item().ValueCopy(value); err == nil {
				payload, err = unseal(it.Item().Key(), value)
			}
			if err != nil { // the tables and the write-ahead logs have passed checks of their own
				return damaged(strings.Join(files(db.path, ".vlog"), " or "), err.Error())
			}
			if err := visit(it.Item().Key(), payload); err != nil {
				return err
			}
		}
		return nil
	})
}

// Copies lists the copies that can be loaded.
func (db *DB) Copies() []cluster.ShardID {
	return slices.SortedFunc(maps.Keys(db.opened), cluster.ShardID.Compare)
}

// Position returns what a copy that can be loaded stands for.
func (db *DB) Position(id cluster.ShardID) record.Position { return db.opened[id].Position }

// Load passes a copy's content to apply, and returns the position that it stands for. Call it before the
// copy's first Store.
func (db *DB) Load(id cluster.ShardID, apply func(*record.Record) error) (record.Position, error) {
	state := db.opened[id]
	r := record.Record{Kind: record.Forget, Clock: state.Clock, Outcome: record.Outcome{Result: int64(state.Forgotten)}}
	err := apply(&r)
	if err == nil {
		err = db.each(appendDataPrefix(nil, state.Generation), func(key, value []byte) error {
			if err := decodeData(key, value, &r); err != nil || (r.Kind == record.Note && r.Position <= state.Forgotten) {
				return err
			}
			return apply(&r)
		})
	}
	if err != nil {
		return 0, fmt.Errorf("load shard %v from %s: %w", id, db.path, err)
	}
	return state.Position, nil
}

// Note returns what SetNote has stored under a name, or nil.
func (db *DB) Note(name string) (note []byte, err error) {
	err = db.each(noteKey(name), func(key, value []byte) error {
		if len(key) == 1+len(name) {
			note = slices.Clone(value)
		}
		return nil
	})
	return note, err
}

// SetNote stores something small, durably.
func (db *DB) SetNote(name string, note []byte) error {
	key := noteKey(name)
	return db.update(func(txn *badger.Txn) error { return txn.Set(key, sealed(key, note)) })
}

// Close finishes the jobs that it has been given.
func (db *DB) Close() error {
	close(db.closed)
	db.tasks.Wait()
	err := db.badger.Close()
	db.bearWitness()
	return errors.Join(err, db.lock.Close())
}

// badgerLog quietens Badger, and catches the failed syncs that it only logs.
type badgerLog struct {
	*zap.SugaredLogger
	failedSync atomic.Pointer[error]
}

func (l *badgerLog) Infof(format string, args ...any)    { l.Debugf(format, args...) }
func (l *badgerLog) Warningf(format string, args ...any) { l.Warnf(format, args...) }

func (l *badgerLog) Errorf(format string, args ...any) {
	l.SugaredLogger.Errorf(format, args...)
	if strings.Contains(format, "sync") {
		err := fmt.Errorf("the disk failed: check it, and restart the node: %s", strings.TrimSpace(fmt.Sprintf(format, args...)))
		l.failedSync.Store(&err)
	}
}

func (l *badgerLog) err() error {
	if err := l.failedSync.Load(); err != nil {
		return *err
	}
	return nil
}
