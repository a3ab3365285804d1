package persist

import (
	"os"
	"slices"
	"time"

	"github.com/dgraph-io/badger/v4"
	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// journal is a Badger database that holds one segment of the log, and the catalog. This file commits to it, and
// journal_files.go creates, opens and removes it.
//
// Its memtable is larger than all that it is given, so it has one write-ahead log and Badger never flushes it while
// it is in use. That log gets all its blocks at the start: Badger writes through a mapping, where a full disk would
// end the process.
//
// Only the writer commits. Any goroutine may read the entries, through the journal's segment.
type journal struct {
	database
	folder *folder
	number uint64
	// mark is where the last synced commit ends, or 0 before the first commit.
	mark uint32

	// The rest is zero for a journal that a start has found, which is only read.

	wal  *os.File    // Badger's write-ahead log, opened a second time so that we can sync it
	size journalSize // the room that it was created with
	used int64       // the part of size.total that commits have taken
	// unsynced is set from the start of a commit until its sync has succeeded. So it stays set after a failure.
	unsynced bool
}

// fits reports whether there is still room for a change of that size.
func (j *journal) fits(size journalSize) bool {
	return j.used+size.total <= j.size.total && size.transaction <= j.size.transaction
}

// commit makes a change durable. It appends this to the write-ahead log:
//
//	+- transaction -+     +- transaction -+- last transaction --------------------+
//	| parts of runs | ... | parts of runs | parts of runs | catalog | the new mark |  and then one fdatasync
//	+---------------+     +---------------+---------------------------------------+
//	only if the change is too large for one
//
// Badger recovers whole transactions, in order, up to the first that is torn. The parts have serials from the old
// mark on, so they count only once the new mark is there, and the copies' new positions arrive with that mark. So a
// crash leaves all of the change or nothing that counts (invariant 1). After an error, either may be the case.
func (j *journal) commit(c change) error {
	size := c.size()
	invariant.Check(!j.unsynced, "a journal is not written again after a commit has failed")
	invariant.Check(j.fits(size), "a commit stays within the blocks that its journal has allocated")

	var parts []entry
	serial := j.mark
	for _, r := range c.runs {
		parts, serial = appendRunEntries(parts, r, serial)
	}
	mark := serial + 1 // so that a commit without runs moves the mark too, and the witness can show its loss
	last := append(slices.Clip(c.catalog), markEntry(mark))

	j.used += size.total
	j.unsynced = true
	err := j.writeTransactions(parts, last)
	if err != nil {
		return err
	}
	// Badger's own sync would also wait for the value log, which is empty.
	err = j.folder.step("sync the journal", func() error { return unix.Fdatasync(int(j.wal.Fd())) })
	if err != nil {
		return err
	}
	j.unsynced = false
	j.mark = mark
	return nil
}

// writeTransactions writes the parts in as many transactions as they need, and all of last in the final one.
func (j *journal) writeTransactions(parts, last []entry) error {
	for len(parts) > 0 && entriesSize(parts)+entriesSize(last) > j.size.transaction {
		count := countFitting(parts, j.size.transaction)
		err := j.writeTransaction(parts[:count])
		if err != nil {
			return err
		}
		parts = parts[count:]
	}
	return j.writeTransaction(append(parts, last...))
}

// countFitting returns how many entries, from the first on, fit into room bytes.
func countFitting(entries []entry, room int64) int {
	for i, e := range entries {
		room -= e.size()
		if room < 0 {
			return i
		}
	}
	return len(entries)
}

func (j *journal) writeTransaction(entries []entry) error {
	return j.folder.step("write the journal", func() error {
		// Badger writes through a mapping. A goroutine that waits for a hung file system in a page fault cannot be
		// stopped, so the next garbage collection would halt the whole process. This call makes it wait in a system
		// call instead, which holds nobody else up.
		_ = os.Chtimes(j.wal.Name(), time.Time{}, time.Now())
		return j.Update(func(txn *badger.Txn) error { return addEntries(txn, entries) })
	})
}

func addEntries(txn *badger.Txn, entries []entry) error {
	for _, e := range entries {
		var err error
		if e.deletes() {
			err = txn.Delete(e.key)
		} else {
			err = txn.Set(e.key, e.value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
