package persist

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/dustin/go-humanize"
	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

// A migration from format 1 takes these steps, each durable before the next:
//
//  1. Create the file MIGRATING.
//  2. Write the new files beside the old.
//  3. Change the number in FORMAT.
//  4. Remove the old files, and then MIGRATING.
//
// Before step 3 the old program can still open the folder, and a start after a crash removes the new files and begins
// again. After step 3 a start only finishes step 4.
//
// Files of both formats without MIGRATING mean that somebody has copied one folder over another. Either may be the one
// that is wanted, so nothing is removed then.
const (
	migratingFile = "MIGRATING"

	progressInterval = 2 * time.Second
)

// maybeMigrate brings a folder to the current format if it has an earlier one, or finishes an interrupted migration.
func maybeMigrate(ctx context.Context, f *folder, progress func(done, total int64)) error {
	interrupted := exists(f.path(migratingFile))
	if !interrupted && hasBothFormats(f.directory) {
		return fmt.Errorf("the data folder %s holds files of two formats, as if one folder had been copied over "+
			"another: move it away, and put the one that you want into an empty folder", f.dir)
	}
	isFormat1 := f.format == 1 || (f.format == noFormat && exists(f.path(format1Dir)))
	if !isFormat1 && !interrupted {
		return nil
	}
	if isFormat1 {
		m := &migration{ctx: ctx, folder: f, progress: migrationProgress{log: f.log, callback: progress}}
		err := m.run(interrupted)
		if err != nil {
			return fmt.Errorf("migrate the data folder %s from format 1, which it still has: %w", f.dir, err)
		}
	}
	removeErr := removeDurably(f.directory, format1Dir)
	endErr := maybeEndMigration(f.directory)
	return errors.Join(removeErr, endErr)
}

func hasBothFormats(d directory) bool {
	return exists(d.path(format1Dir)) && exists(d.path(journalDir))
}

// removeDurably removes files or subfolders of the data folder, one after another.
func removeDurably(d directory, names ...string) error {
	for _, name := range names {
		err := d.step("remove "+name, func() error {
			removeErr := removeDatabase(d.path(name))
			return errors.Join(removeErr, syncPaths(d.dir))
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// maybeEndMigration removes MIGRATING if the folder has files of only one format.
func maybeEndMigration(d directory) error {
	if hasBothFormats(d) {
		return nil
	}
	return removeDurably(d, migratingFile)
}

// migration copies a folder of format 1.
type migration struct {
	ctx      context.Context
	folder   *folder
	old      *format1Reader
	progress migrationProgress
}

// run takes steps 1 to 3.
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
		removeErr := m.removeNewFiles()
		endErr := maybeEndMigration(f.directory)
		return errors.Join(err, removeErr, endErr)
	}
	return f.setFormat()
}

func (m *migration) removeNewFiles() error {
	return removeDurably(m.folder.directory, witnessFile, ballastFile, logDir, checkpointDir, journalDir)
}

func (m *migration) copyAll() error {
	if !hasFormat1Data(m.folder.directory) {
		return m.write(nil, nil)
	}
	var err error
	m.old, err = openFormat1(m.folder)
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
		m.progress.totalBytes += size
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
	dataBytes := m.progress.totalBytes
	needed := dataBytes + limits.ballastBytes + min(dataBytes, 2*limits.journalBytes) + limits.journalBytes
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
	m.progress.begin(f.dir)
	err = f.step("begin the migration", func() error {
		createErr := os.WriteFile(f.path(migratingFile), nil, 0o600)
		return errors.Join(createErr, syncPaths(f.dir))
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
	m.progress.finish()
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
		m.progress.report()
		return cmp.Or(err, m.ctx.Err())
	}
	err := m.old.load(state, func(r *record.Record, entryBytes int) error {
		batch.Snapshot = r.Append(batch.Snapshot)
		m.progress.doneBytes += int64(entryBytes)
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

// migrationProgress tells the log, and [Options.Progress], how far a migration has come.
type migrationProgress struct {
	log      *zap.Logger
	callback func(done, total int64) // may be nil

	doneBytes  int64
	totalBytes int64 // an estimate, which doneBytes can pass
	began      time.Time
	lastLogged time.Time
}

func (p *migrationProgress) begin(dir string) {
	p.log.Info("migrating the data folder from format 1; afterwards, earlier versions cannot open it",
		zap.String("folder", dir), zap.String("size", humanize.IBytes(uint64(p.totalBytes))))
	p.began = time.Now()
	p.lastLogged = p.began
}

func (p *migrationProgress) report() {
	done := min(p.doneBytes, p.totalBytes)
	if p.callback != nil {
		p.callback(done, p.totalBytes)
	}
	if time.Since(p.lastLogged) >= progressInterval {
		p.lastLogged = time.Now()
		p.log.Info("migrating", zap.Int64("percent", 100*done/max(p.totalBytes, 1)))
	}
}

func (p *migrationProgress) finish() {
	p.doneBytes = p.totalBytes
	p.report()
	p.log.Info("migrated the data folder", zap.Duration("took", time.Since(p.began)))
}
