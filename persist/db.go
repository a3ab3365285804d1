package persist

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

// DB is a node's data folder. It is safe for many goroutines.
type DB struct {
	folder   *folder
	contents *contents
	writer   *writer
	cleaner  *cleaner
	pins     pinCounts

	// opened has the copies that could be loaded at the start, as they were then. It never changes.
	opened map[cluster.ShardID]copyState
	// batches counts the batches that Store has been given.
	batches atomic.Uint64

	stop  context.CancelFunc // ends the tasks
	tasks sync.WaitGroup     // all goroutines but the writer, which must outlive them
}

// Options are what a data folder needs from its node.
type Options struct {
	// Log gets warnings, and the progress of a migration. It may be nil.
	Log *zap.Logger
	// Memory is where checkpoints come from. Without it there are none, and the log of a copy grows until the copy
	// is dropped or wiped.
	Memory Memory
	// Progress, if it is set, is told how far a migration from an earlier format has come.
	Progress func(doneBytes, totalBytes int64)
	// HeapBytes, if it is set, is about how much memory the folder may work with under heavy writes. It makes no use
	// of more than 128 MiB, and takes 32 MiB in any case.
	HeapBytes int64

	// Only tests set these.
	limits    limits
	intercept interceptor
	freeBytes func(dir string) (int64, error)
}

// Open is [OpenWith] without [Options.Memory].
func Open(dir string, log *zap.Logger) (*DB, error) {
	return OpenWith(context.Background(), dir, Options{Log: log})
}

// OpenWith opens a data folder, or creates it. It first migrates a folder of an earlier format, which ctx can end.
func OpenWith(ctx context.Context, dir string, options Options) (*DB, error) {
	f, err := lockFolder(dir, options)
	if err != nil {
		return nil, err
	}
	err = maybeMigrate(ctx, f, options.Progress)
	if err != nil {
		return nil, errors.Join(err, f.unlock())
	}
	db, err := start(f, options.Memory)
	if err != nil {
		return nil, errors.Join(err, f.unlock())
	}
	// A new folder gets its format last. So a folder that has a format and no journal is damaged, and not new.
	if f.format == noFormat {
		err = f.setFormat()
		if err != nil {
			return nil, errors.Join(err, db.Close())
		}
	}
	return db, nil
}

// start recovers what the folder holds, begins a new journal, and starts the goroutines.
func start(f *folder, memory Memory) (*DB, error) {
	contents, err := recoverContents(f)
	if err != nil {
		return nil, err
	}
	db := &DB{folder: f, contents: contents, opened: maps.Clone(contents.copies)}
	db.cleaner = newCleaner(f, contents)
	db.writer = newWriter(f, contents, db.cleaner)
	err = db.writer.log.begin()
	if err != nil {
		db.cleaner.close()
		return nil, errors.Join(err, db.writer.log.close())
	}

	ctx, stop := context.WithCancel(context.Background())
	db.stop = stop
	go db.writer.run()
	db.tasks.Go(func() { db.cleaner.run(ctx, db.writer) })
	db.tasks.Go(func() { f.space.watch(ctx) })
	if memory != nil {
		checkpoints := newCheckpointer(f, contents, memory, db.writer, db.cleaner, &db.pins)
		db.tasks.Go(func() { checkpoints.run(ctx) })
	}
	return db, nil
}

// Copies lists the copies that could be loaded when the folder was opened.
func (db *DB) Copies() []cluster.ShardID {
	return slices.SortedFunc(maps.Keys(db.opened), cluster.ShardID.Compare)
}

// Position returns the position of the log up to which one of [DB.Copies] was stored when the folder was opened.
func (db *DB) Position(id cluster.ShardID) record.Position { return db.opened[id].Position }

// Store makes a batch durable in the background, and then calls done, which must not block. A copy has one batch under
// way at a time. After an error a prefix of the batch may be stored, and the same batch can be given again. A nil batch
// drops the copy.
func (db *DB) Store(id cluster.ShardID, batch *record.Batch, done func(error)) {
	if batch == nil {
		db.Drop(id, done)
		return
	}
	db.batches.Add(1)
	db.writer.submit(job{id: id, batch: batch, done: done})
}

// Batches returns how many batches Store has been given. A note that is set afterwards is stored after them.
func (db *DB) Batches() uint64 { return db.batches.Load() }

// Drop deletes a copy, after its earlier batches, and then calls done like Store.
func (db *DB) Drop(id cluster.ShardID, done func(error)) {
	drop := func(*catalog) ([]entry, error) {
		return []entry{deletion(copyKey(id))}, nil
	}
	db.writer.submitEdit(drop, done)
}

// Note returns what SetNote has stored under a name, or nil.
func (db *DB) Note(name string) (note []byte, err error) {
	db.contents.mu.Lock()
	defer db.contents.mu.Unlock()
	return db.contents.note(name), nil
}

// SetNote stores something small under a name, and waits until it is durable.
func (db *DB) SetNote(name string, note []byte) error {
	return db.writer.edit(func(c *catalog) ([]entry, error) {
		return c.noteEntries(name, note), nil
	})
}

// Full returns an error that names the folder while its disk is short of room, and else nil. It never waits for
// the disk. A full folder goes on storing what it is given for as long as it can, so that deletes can free it: the
// caller must keep other writes away.
func (db *DB) Full() error { return db.folder.space.full.get() }

// Exhausted is like Full, for a disk whose last room is needed for a checkpoint. The caller must hold back deletes
// too, and go on storing those that it has applied: the checkpoint waits for them.
func (db *DB) Exhausted() error {
	if !db.folder.space.checkpointing.Load() {
		return nil
	}
	return db.folder.space.exhausted.get()
}

// Close finishes the batches, drops and notes that are under way, and unlocks the folder.
func (db *DB) Close() error {
	err := db.shutDown()
	return errors.Join(err, db.folder.unlock())
}

// shutDown undoes start. The tasks stop before the writer, because they may be waiting for it.
func (db *DB) shutDown() error {
	db.stop()
	db.tasks.Wait()
	db.writer.finish()
	db.cleaner.close()
	return db.writer.log.close()
}
