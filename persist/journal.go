package persist

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/dgraph-io/badger/v4"
	"golang.org/x/sys/unix"
)

// journal is a Badger database that holds one segment of the log, and the catalog.
//
// Its memtable is larger than all that it is given, so it has one write-ahead log and Badger never flushes it while
// it is in use. That log gets all its blocks at the start: Badger writes through a mapping, where a full disk would
// end the process.
type journal struct {
	database
	folder *folder
	number uint64
	mark   uint32 // see prefixMark; 0 before the first commit

	// Unless it is of an earlier run:
	wal  *os.File
	size journalSize
	used int64
}

// journalSize is what a journal can take, or what it is asked to, as entriesSize counts.
type journalSize struct {
	total       int64
	transaction int64
}

const (
	// Badger lets a transaction take 15% of the memtable.
	transactionsPerMemTable = 8
	// walMargin covers the header of the write-ahead log, and the zeros that Badger writes after each entry.
	walMargin = 64 << 10
	// badgerFilesBytes bounds what Badger's other files take.
	badgerFilesBytes = 64 << 10
	// badgerDescriptors bounds those that Badger opens for a new database.
	badgerDescriptors = 8
)

// createJournal makes an empty one.
func createJournal(f *folder, number uint64, size journalSize, purpose purpose) (*journal, error) {
	memTableBytes := max(size.total+walMargin, transactionsPerMemTable*size.transaction, minMemTable)
	j := &journal{folder: f, number: number}
	j.size = journalSize{total: size.total, transaction: memTableBytes / transactionsPerMemTable}
	j.path = f.journalPath(number)
	err := f.space.use(size.total+walMargin+badgerFilesBytes, purpose, func() error {
		err := f.step("create a journal", func() error { return j.open(memTableBytes) })
		if err != nil {
			return err
		}
		return f.step("allocate a journal", j.allocate)
	})
	if err != nil {
		_ = j.remove()
		return nil, err
	}
	return j, nil
}

func (j *journal) open(memTableBytes int64) error {
	err := os.Mkdir(j.path, 0o700)
	if err != nil {
		return err
	}
	// Badger ends the process if it cannot create or open this file.
	err = os.WriteFile(filepath.Join(j.path, "DISCARD"), make([]byte, 4096), 0o600)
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

// checkDescriptors returns an error unless so many more files can be opened.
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

func (j *journal) allocate() error {
	wals := files(j.path, walSuffix)
	if len(wals) != 1 {
		return fmt.Errorf("%s has %d write-ahead logs, not one", j.path, len(wals))
	}
	var err error
	j.wal, err = os.OpenFile(wals[0], os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	// Badger makes it twice as long as the memtable, which a copy of the folder would fill in with zeros.
	length := j.size.total + walMargin
	err = j.wal.Truncate(length)
	if err != nil {
		return err
	}
	err = j.folder.space.allocate(j.wal, length)
	if err != nil {
		return err
	}
	return errors.Join(j.wal.Sync(), syncPath(j.path), syncPath(filepath.Dir(j.path)))
}

// change is what one commit writes.
type change struct {
	runs    []run
	catalog []entry
}

// size bounds what the change takes in a journal. Its runs may be spread over several transactions.
func (c change) size() journalSize {
	const partOverhead = runKeySize + 2*entryOverhead // with the end of a transaction
	const markBytes = 3 * entryOverhead
	atomic := entriesSize(c.catalog) + markBytes
	size := journalSize{total: atomic, transaction: atomic}
	for _, r := range c.runs {
		parts := len(r.data)/partBytes + 1
		size.total += int64(len(r.data) + parts*partOverhead)
	}
	return size
}

func (j *journal) fits(size journalSize) bool {
	return j.used+size.total <= j.size.total && size.transaction <= j.size.transaction
}

// commit makes a change durable. The catalog and the mark go in the last transaction, so a crash leaves all of the
// change or nothing that counts. After an error, either may be so.
func (j *journal) commit(c change) error {
	var parts []entry
	serial := j.mark
	for _, r := range c.runs {
		parts, serial = appendRunEntries(parts, r, serial)
	}
	mark := serial + 1
	last := append(slices.Clip(c.catalog), fixedEntry([]byte{prefixMark}, mark))
	j.used += c.size().total

	for len(parts) > 0 && entriesSize(parts)+entriesSize(last) > j.size.transaction {
		count := leadingEntries(parts, j.size.transaction)
		err := j.write(parts[:count])
		if err != nil {
			return err
		}
		parts = parts[count:]
	}
	err := j.write(append(parts, last...))
	if err != nil {
		return err
	}
	// Badger's own sync would also wait for the value log, which is empty.
	err = j.folder.step("sync the journal", func() error { return unix.Fdatasync(int(j.wal.Fd())) })
	if err != nil {
		return err
	}
	j.mark = mark
	return nil
}

// leadingEntries returns how many of the entries fit into so many bytes.
func leadingEntries(entries []entry, bytes int64) int {
	for i := range entries {
		bytes -= entriesSize(entries[i : i+1])
		if bytes < 0 {
			return i
		}
	}
	return len(entries)
}

func (j *journal) write(entries []entry) error {
	return j.folder.step("write the journal", func() error {
		// Badger writes through a mapping. A goroutine that waits for a hung file system in a page fault cannot be
		// stopped, so the next garbage collection would halt the whole process. In this system call it can be.
		_ = os.Chtimes(j.wal.Name(), time.Time{}, time.Now())
		return j.Update(func(txn *badger.Txn) (err error) {
			for _, e := range entries {
				if e.value == nil {
					err = txn.Delete(e.key)
				} else {
					err = txn.Set(e.key, e.value)
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
	})
}

// openJournal opens one of an earlier run for reading, and finds its mark.
func openJournal(f *folder, number uint64) (*journal, error) {
	path := f.journalPath(number)
	m, err := checkManifest(path, f.log)
	if err != nil {
		return nil, err
	}
	if len(m.tables) < len(files(path, tableSuffix)) && len(files(path, walSuffix)) == 0 {
		return nil, damaged(m.path, "it is cut short") // and Badger would delete the table that it leaves out
	}
	for _, valueLog := range files(path, valueLogSuffix) { // it is empty, so damage to it need not matter
		err = errors.Join(err, f.step("remove a value log", func() error { return os.Remove(valueLog) }))
	}
	if err != nil {
		return nil, err
	}
	j := &journal{folder: f, number: number}
	j.database, err = openForReading(f, path)
	if err != nil {
		return nil, err
	}
	err = j.each([]byte{prefixMark}, func(_, value []byte) error {
		_, err := binary.Decode(value, be, &j.mark)
		return err
	})
	if err != nil {
		return nil, errors.Join(j.damaged(err.Error()), j.close())
	}
	return j, nil
}

// damaged blames the files that hold the journal's entries.
func (j *journal) damaged(how string) error {
	names := files(j.path, walSuffix, tableSuffix)
	if len(names) == 0 {
		names = []string{filepath.Join(j.path, "*"+walSuffix)}
	}
	return damaged(strings.Join(names, " or "), how)
}

// close keeps the journal's files. Badger flushes a journal that was written, so without room for that it stays
// open, as after a crash.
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
		if j.DB != nil && !j.IsClosed() {
			// Whatever fails here, the files go.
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
