package persist

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dustin/go-humanize"
	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

// A migration writes the new files beside the old, changes the number in FORMAT, and then removes the old. So until
// that one write the old program can still open the folder, and a crash at any step loses nothing.
//
// The file MIGRATING is there from the first step to the last. It tells what an interrupted migration has left, which
// is removed, from a folder into which somebody has copied another, in which nothing is.
const (
	migratingFile = "MIGRATING"

	progressInterval = 2 * time.Second
)

// migrate brings a folder to the current format, if it has an earlier one.
func migrate(ctx context.Context, f *folder, progress func(done, total int64)) error {
	interrupted := exists(f.path(migratingFile))
	hasOld := exists(f.path(format1Dir))
	if !interrupted && hasOld && exists(f.path(journalDir)) {
		return fmt.Errorf(
			"the data folder %s holds files of two formats, as if one folder had been copied over another: "+
				"move it away, and put the one that you want into an empty folder",
			f.dir,
		)
	}
	if f.format == 1 || (f.format == noFormat && hasOld) {
		m := &migration{ctx: ctx, folder: f, progress: progress}
		err := m.run(interrupted)
		if err != nil {
			return fmt.Errorf("migrate the data folder %s from format 1, which it still has: %w", f.dir, err)
		}
	} else if !interrupted {
		return nil
	}
	return errors.Join(f.removeAll(format1Dir), f.endMigration())
}

func (f *folder) removeAll(names ...string) error {
	for _, name := range names {
		err := f.step("remove "+name, func() error {
			return errors.Join(removeDatabase(f.path(name)), syncPath(f.dir))
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// endMigration removes MIGRATING once the folder has files of one format.
func (f *folder) endMigration() error {
	if exists(f.path(format1Dir)) && exists(f.path(journalDir)) {
		return nil
	}
	return f.removeAll(migratingFile)
}

// migration copies a folder of format 1.
type migration struct {
	ctx      context.Context
	folder   *folder
	progress func(done, total int64)
	old      *format1Reader

	doneBytes  int64
	totalBytes int64
	lastLogged time.Time
}

func (m *migration) run(interrupted bool) error {
	f := m.folder
	if !interrupted && exists(f.path(journalDir)) {
		return damaged(f.path(formatFile), "it names format 1, and the folder's files are of a later one")
	}
	err := m.removeNewFiles()
	if err != nil {
		return err
	}
	err = m.copyAll()
	if err != nil {
		// The room that the new files take may be just what the old program lacks.
		return errors.Join(err, m.removeNewFiles(), f.endMigration())
	}
	return f.setFormat()
}

func (m *migration) removeNewFiles() error {
	return m.folder.removeAll(witnessFile, ballastFile, logDir, checkpointDir, journalDir)
}

func (m *migration) copyAll() error {
	f := m.folder
	old := f.path(format1Dir)
	if !exists(filepath.Join(old, badger.ManifestFilename)) &&
		len(files(old, tableSuffix, walSuffix, witnessFile)) == 0 {
		return m.write(nil, nil) // the old program never got as far as storing anything
	}
	var err error
	m.old, err = openFormat1(f)
	if err != nil {
		return err
	}
	defer func() { _ = m.old.db.Close() }()

	notes, err := m.old.notes()
	if err != nil {
		return err
	}
	copies, err := m.old.copies()
	if err != nil {
		return err
	}
	for _, state := range copies {
		size, err := m.old.dataBytes(state)
		if err != nil {
			return err
		}
		m.totalBytes += size
	}
	err = m.checkRoom()
	if err != nil {
		return err
	}
	return m.write(notes, copies)
}

func (m *migration) checkRoom() error {
	free, err := m.folder.space.freeBytes(m.folder.dir)
	if err != nil {
		return err
	}
	// Beside the data there are the ballast, the current and the next journal, and those that are being sealed.
	limits := &m.folder.limits
	needed := m.totalBytes + limits.ballastBytes + min(m.totalBytes, 2*limits.journalBytes) + limits.journalBytes
	if free < needed {
		return fmt.Errorf("%w: it has %s free, and needs %s until the old files are removed: make room there, or "+
			"if the node has peers, move the folder away and let it be rebuilt from them",
			errDiskFull, humanize.IBytes(uint64(free)), humanize.IBytes(uint64(needed)))
	}
	return nil
}

// write stores everything in the current format, the way that a node would.
func (m *migration) write(notes map[string][]byte, copies map[cluster.ShardID]format1State) (err error) {
	f := m.folder
	f.log.Info("migrating the data folder from format 1; afterwards, earlier versions cannot open it",
		zap.String("folder", f.dir), zap.String("size", humanize.IBytes(uint64(m.totalBytes))))
	began := time.Now()
	m.lastLogged = began
	err = f.step("begin the migration", func() error {
		return errors.Join(os.WriteFile(f.path(migratingFile), nil, 0o600), syncPath(f.dir))
	})
	if err != nil {
		return err
	}
	db, err := start(f, nil)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.shutDown()) }()

	for name, note := range notes {
		err = db.SetNote(name, note)
		if err != nil {
			return err
		}
	}
	for id, state := range copies {
		err = m.copyShard(db, id, state)
		if err != nil {
			return err
		}
	}
	m.doneBytes = m.totalBytes
	m.report()
	f.log.Info("migrated the data folder", zap.Duration("took", time.Since(began)))
	return nil
}

// copyShard stores a copy as a snapshot.
func (m *migration) copyShard(db *DB, id cluster.ShardID, state format1State) error {
	batch := record.Batch{Wipe: true, Fragile: state.Fragile}
	store := func() error {
		done := make(chan error, 1)
		db.Store(id, &batch, func(err error) { done <- err })
		err := <-done
		batch.Wipe = false
		batch.Snapshot = batch.Snapshot[:0]
		m.report()
		return cmp.Or(err, m.ctx.Err())
	}
	err := m.old.load(state, func(r *record.Record, entryBytes int) error {
		batch.Snapshot = r.Append(batch.Snapshot)
		m.doneBytes += int64(entryBytes)
		if len(batch.Snapshot) < m.folder.limits.commitBytes {
			return nil
		}
		return store()
	})
	if err != nil {
		return err
	}
	batch.Complete = true
	batch.Base = state.Position
	batch.Final = state.Final
	return store()
}

func (m *migration) report() {
	done := min(m.doneBytes, m.totalBytes) // the total is an estimate
	if m.progress != nil {
		m.progress(done, m.totalBytes)
	}
	if time.Since(m.lastLogged) >= progressInterval {
		m.lastLogged = time.Now()
		m.folder.log.Info("migrating", zap.Int64("percent", 100*done/max(m.totalBytes, 1)))
	}
}
