package persist

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

const (
	// Badger lets a transaction take 15% of the memtable.
	transactionsPerMemTable = 8
	// walMargin covers the header of the write-ahead log, and the zeros that Badger writes after each entry.
	walMargin = 64 << 10
	// badgerFilesBytes bounds what Badger's other files take.
	badgerFilesBytes = 64 << 10
	// badgerDescriptors bounds the descriptors that Badger opens for a new database.
	badgerDescriptors = 8
	// discardFileBytes is the size that we give to Badger's statistics on the value log, which stay empty.
	discardFileBytes = 4096
)

// createJournal makes an empty journal with at least the given room. The write-ahead log's name and blocks are durable,
// so a commit has only its data to sync.
func createJournal(f *folder, number uint64, size journalSize, purpose purpose) (*journal, error) {
	memTableBytes := max(size.total+walMargin, transactionsPerMemTable*size.transaction, minMemTable)
	j := &journal{
		database: database{path: f.journalPath(number)},
		folder:   f,
		number:   number,
		size:     journalSize{total: size.total, transaction: memTableBytes / transactionsPerMemTable},
	}
	err := f.space.use(size.total+walMargin+badgerFilesBytes, purpose, func() error {
		err := f.step("create a journal", func() error { return j.createDatabase(memTableBytes) })
		if err != nil {
			return err
		}
		return f.step("allocate a journal", j.allocateWAL)
	})
	if err != nil {
		_ = j.remove()
		return nil, err
	}
	return j, nil
}

func (j *journal) createDatabase(memTableBytes int64) error {
	err := os.Mkdir(j.path, 0o700)
	if err != nil {
		return err
	}
	// Badger ends the process if it cannot create or open this file.
	err = os.WriteFile(filepath.Join(j.path, "DISCARD"), make([]byte, discardFileBytes), 0o600)
	if err != nil {
		return err
	}
	err = checkDescriptors(badgerDescriptors)
	if err != nil {
		return err
	}
	opened, err := openGuarded(badgerOptions(j.path, memTableBytes, j.folder.log))
	if err != nil {
		return err
	}
	j.database = opened
	return nil
}

// checkDescriptors returns an error unless count more files can be opened. Badger would end the process instead.
func checkDescriptors(count int) error {
	for range count {
		file, err := os.Open(os.DevNull)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
	}
	return nil
}

// allocateWAL gives the write-ahead log all the blocks that it will need, and syncs the new files.
func (j *journal) allocateWAL() error {
	wals := files(j.path, walSuffix)
	if len(wals) != 1 {
		return fmt.Errorf("%s has %d write-ahead logs, not one", j.path, len(wals))
	}
	var err error
	j.wal, err = os.OpenFile(wals[0], os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	// Badger makes the file twice as long as the memtable, which a copy of the folder would fill in with zeros.
	length := j.size.total + walMargin
	err = j.wal.Truncate(length)
	if err != nil {
		return err
	}
	err = j.folder.space.allocator.allocate(j.wal, length)
	if err != nil {
		return err
	}
	syncErr := j.wal.Sync()
	return errors.Join(syncErr, syncPaths(j.path, filepath.Dir(j.path)))
}

// openJournal opens a journal of an earlier process for reading, and finds its mark. That drops a torn tail.
func openJournal(f *folder, number uint64) (*journal, error) {
	path := f.journalPath(number)
	m, err := checkManifest(path, f.log)
	if err != nil {
		return nil, err
	}
	// A clean stop flushes the journal into a table. If the manifest has lost that table, Badger would delete it.
	if len(m.tables) < len(files(path, tableSuffix)) && len(files(path, walSuffix)) == 0 {
		return nil, damaged(m.path, "it is cut short")
	}
	err = removeValueLogs(f.directory, path)
	if err != nil {
		return nil, err
	}
	opened, err := openForReading(f, path)
	if err != nil {
		return nil, err
	}
	j := &journal{database: opened, folder: f, number: number}
	err = j.readMark()
	if err != nil {
		damage := j.damaged(err.Error())
		return nil, errors.Join(damage, j.close())
	}
	return j, nil
}

// removeValueLogs deletes a journal's value logs. They are empty, so damage to them should not stop a start.
func removeValueLogs(d directory, journalPath string) error {
	var errs []error
	for _, valueLog := range files(journalPath, valueLogSuffix) {
		err := d.step("remove a value log", func() error { return os.Remove(valueLog) })
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

func (j *journal) readMark() error {
	return j.each([]byte{prefixMark}, func(_, value []byte) error {
		_, err := binary.Decode(value, be, &j.mark)
		return err
	})
}

// damaged returns an [ErrCorrupt] that names the files which hold the journal's entries.
func (j *journal) damaged(how string) error {
	names := files(j.path, walSuffix, tableSuffix)
	if len(names) == 0 {
		names = []string{filepath.Join(j.path, "*"+walSuffix)}
	}
	return damaged(strings.Join(names, " or "), how)
}

// close keeps the journal's files. On closing, Badger flushes a journal that was written into a table. Without room
// for that table the journal stays open, and the next start finds it as after a crash.
func (j *journal) close() error {
	if j.wal == nil {
		return j.Close()
	}
	err := j.folder.space.use(j.used+badgerFilesBytes, forRecords, func() error {
		return j.folder.step("close a journal", j.Close)
	})
	if errors.Is(err, errDiskFull) {
		err = nil
	}
	return errors.Join(err, j.wal.Close())
}

// remove closes the journal without flushing it, and deletes it.
func (j *journal) remove() error {
	return j.folder.step("remove a journal", func() error {
		// Whatever fails before the last line, the files go.
		if j.DB != nil && !j.IsClosed() {
			if !j.Opts().ReadOnly {
				_ = guarded(j.DropAll)
			}
			_ = guarded(j.Close)
		}
		if j.wal != nil {
			_ = j.wal.Close()
		}
		return removeDatabase(j.path)
	})
}
