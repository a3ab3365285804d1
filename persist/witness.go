package persist

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/cespare/xxhash/v2"

	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// witness names the current journal, and a mark up to which that journal has been synced. Its file is one line of text,
// always of the same length:
//
//	+---------------------+---+------------------+---+--------------------------+----+
//	| journal (20 digits) |   | mark (10 digits) |   | checksum (16 hex digits) | \n |
//	+---------------------+---+------------------+---+--------------------------+----+
//
// The checksum is the xxhash of the journal's number (8 bytes) and the mark (4 bytes), both big-endian.
//
// Badger takes a damaged write-ahead log for one that a crash has cut short, and opens what is left without a word.
// So the mark is written here after each commit, and a witness that is ahead of its journal proves a loss.
//
// The file is synced only when the journal changes, since a second sync would double the cost of each commit. So after
// a power cut the mark may lag. No data is lost by that, because a start reads the journal to its end. But if the disk
// has also damaged one of the commits beyond the lagging mark, that damage passes for a torn tail.
type witness struct {
	journal uint64
	mark    uint32
}

const witnessText = "%020d %010d %016x\n"

func (w witness) checksum() uint64 {
	covered := be.AppendUint64(nil, w.journal)
	covered = be.AppendUint32(covered, w.mark)
	return xxhash.Sum64(covered)
}

// readWitness returns the zero witness if the file is missing or damaged.
func readWitness(d directory) (witness, error) {
	text, err := os.ReadFile(d.path(witnessFile))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return witness{}, err
	}
	var w witness
	var checksum uint64
	_, err = fmt.Sscanf(string(text), "%d %d %x\n", &w.journal, &w.mark, &checksum)
	if err != nil || checksum != w.checksum() {
		return witness{}, nil
	}
	return w, nil
}

// witnessWriter overwrites the file in place, which needs no free space. It belongs to the writer.
type witnessWriter struct {
	directory directory
	file      *os.File // nil until the first switchTo
	journal   uint64   // the journal of the last switchTo that succeeded
}

// switchTo durably makes another journal the current one.
func (w *witnessWriter) switchTo(j *journal) error {
	err := w.directory.step("switch the journal", func() error {
		err := w.ensureOpen()
		if err != nil {
			return err
		}
		writeErr := w.write(j)
		return errors.Join(writeErr, w.file.Sync())
	})
	if err != nil {
		return err
	}
	w.journal = j.number
	return nil
}

// ensureOpen opens or creates the file, and makes its name durable.
func (w *witnessWriter) ensureOpen() error {
	if w.file != nil {
		return nil
	}
	file, err := os.OpenFile(w.directory.path(witnessFile), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	err = syncPaths(w.directory.dir)
	if err != nil {
		return errors.Join(err, file.Close())
	}
	w.file = file
	return nil
}

// update writes the current journal's new mark. It ignores a failure, since the mark is allowed to lag.
func (w *witnessWriter) update(j *journal) {
	_ = w.directory.step("update the witness", func() error { return w.write(j) })
}

func (w *witnessWriter) write(j *journal) error {
	invariant.Check(j.mark > 0, "the witness names a journal only once that has the catalog")
	invariant.Check(!j.unsynced, "the witness is written only after the journal is synced")
	seen := witness{journal: j.number, mark: j.mark}
	text := fmt.Appendf(nil, witnessText, seen.journal, seen.mark, seen.checksum())
	_, err := w.file.WriteAt(text, 0)
	return err
}

func (w *witnessWriter) close() error {
	if w.file == nil {
		return nil
	}
	return w.file.Close()
}
