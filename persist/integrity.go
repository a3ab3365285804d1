package persist

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/ristretto/v2/z"
)

// Badger takes a damaged write-ahead log or manifest for one that a crash cut short, and opens without a
// word what is left. Two things show such a loss:
//
//   - Each transaction sets a numbered mark and deletes the one before. If transactions are missing from
//     the middle, two marks remain.
//   - After each, its number goes to the witness file. If transactions are missing from the end, the file
//     is ahead of the mark. It is not synced, and so is never ahead otherwise.
const (
	witnessFile = "WITNESS"
	witnessText = "%020d %020d %020d\n"
)

type witness struct {
	mark                     uint64
	manifestID, manifestSize uint64
}

func damaged(files, how string) error {
	return fmt.Errorf("%w: %s: %s. If the node has peers, move its data folder away and start it again, "+
		"and it is rebuilt from them; if not, restore the folder from a copy", ErrCorrupt, files, how)
}

func readWitness(dir string) (w witness) {
	text, _ := os.ReadFile(filepath.Join(dir, witnessFile))
	if _, err := fmt.Sscanf(string(text), "%d %d %d\n", &w.mark, &w.manifestID, &w.manifestSize); err != nil {
		return witness{} // as after a power cut
	}
	return w
}

func observe(dir string, mark uint64) witness {
	w := witness{mark: mark}
	file, err := os.Open(filepath.Join(dir, badger.ManifestFilename))
	if err != nil {
		return w
	}
	defer func() { _ = file.Close() }()
	// A manifest only grows until it is rewritten, and that changes the length and checksum of its first entry.
	var first [8]byte
	_, _ = file.ReadAt(first[:], 8)
	size, _ := file.Seek(0, io.SeekEnd)
	w.manifestID, w.manifestSize = be.Uint64(first[:]), uint64(size)
	return w
}

// checkTables runs before Badger, which would delete the tables that a short manifest leaves out, and
// panics on some damaged ones in a goroutine of its own.
func checkTables(o badger.Options, seen witness) error {
	path := filepath.Join(o.Dir, badger.ManifestFilename)
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) && seen.mark == 0 {
		return nil
	}
	if err != nil {
		return damaged(path, err.Error())
	}
	defer func() { _ = file.Close() }()
	manifest, whole, err := badger.ReplayManifestFile(file, o.ExternalMagicVersion, o)
	if err != nil {
		return damaged(path, err.Error())
	}
	if observe(o.Dir, 0).manifestID == seen.manifestID && uint64(whole) < seen.manifestSize {
		return damaged(path, "it is cut short")
	}
	for id := range manifest.Tables {
		path := table.NewFilename(id, o.Dir)
		if err := checkTable(path); err != nil {
			return damaged(path, fmt.Sprintf("%.200s", strings.TrimSpace(err.Error())))
		}
	}
	return nil
}

func checkTable(path string) (err error) {
	file, err := z.OpenMmapFile(path, os.O_RDONLY, 0)
	if err != nil {
		return err
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil {
			err = errors.New("it is no whole table")
		}
		if file.Fd.Close() == nil { // unless OpenTable has closed it
			_ = z.Munmap(file.Data)
		}
	}()
	_, err = table.OpenTable(file, table.Options{ChkMode: options.OnTableRead})
	return err
}

// files names the files in a folder that end in one of the suffixes.
func files(dir string, suffixes ...string) (paths []string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		for _, suffix := range suffixes {
			if strings.HasSuffix(entry.Name(), suffix) {
				paths = append(paths, filepath.Join(dir, entry.Name()))
			}
		}
	}
	return paths
}

// checkMarks finds the last mark, and founds a database that is empty. logs are the files that were replayed.
func (db *DB) checkMarks(seen witness, logs []string) error {
	var marks []uint64
	err := db.each([]byte{prefixMark}, func(key, _ []byte) error {
		marks = append(marks, be.Uint64(key[1:]))
		return nil
	})
	switch {
	case err != nil:
		return err
	case len(marks) == 0 && seen.mark == 0:
		return db.update(func(txn *badger.Txn) error { return txn.Set(markKey(0), sealed(markKey(0), nil)) })
	case len(marks) != 2 || marks[0] != 0 || marks[1] < seen.mark: // mark 0 stays, to show a loss at the start
		if len(logs) == 0 {
			logs = []string{filepath.Join(db.path, "*.mem")}
		}
		return damaged(strings.Join(logs, " or "), "transactions that had been synced are missing")
	}
	db.mark = marks[1]
	return nil
}

// commit is the one way in which anything is written.
func (db *DB) commit(txn *badger.Txn, size int) error {
	db.committing.Lock()
	defer db.committing.Unlock()
	key := markKey(db.mark + 1)
	err := errors.Join(db.secureSpace(size), db.log.err(), txn.Set(key, sealed(key, nil)))
	if db.mark > 0 {
		err = errors.Join(err, txn.Delete(markKey(db.mark)))
	}
	if err != nil {
		return err
	}
	if err := errors.Join(txn.Commit(), db.log.err()); err != nil {
		return err
	}
	db.mark++
	db.bearWitness()
	return nil
}

// bearWitness ignores a failure: the witness may lag.
func (db *DB) bearWitness() {
	w := observe(db.path, db.mark)
	if file, err := os.OpenFile(filepath.Join(db.path, witnessFile), os.O_WRONLY|os.O_CREATE, 0o600); err == nil {
		_, _ = fmt.Fprintf(file, witnessText, w.mark, w.manifestID, w.manifestSize)
		_ = file.Close()
	}
}

func (db *DB) update(change func(*badger.Txn) error) error {
	txn := db.badger.NewTransaction(true)
	defer txn.Discard()
	if err := change(txn); err != nil {
		return err
	}
	return db.commit(txn, 0)
}
