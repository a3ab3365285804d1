package persist

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/cespare/xxhash/v2"
)

// witness names the current journal, and a mark that it has reached.
//
// Badger takes a damaged write-ahead log for one that a crash has cut short, and opens what is left without a word.
// So the mark is written after each commit, and a witness that is ahead of its journal shows a loss. The file is
// synced only when the journal changes, so after a power cut its mark may lag, but it is never ahead otherwise.
type witness struct {
	journal uint64
	mark    uint32
}

// The text is the journal's number, the mark and their checksum.
const witnessText = "%020d %010d %016x\n"

func (w witness) checksum() uint64 {
	return xxhash.Sum64(be.AppendUint32(be.AppendUint64(nil, w.journal), w.mark))
}

// readWitness returns the zero witness if the file is missing or damaged.
func readWitness(f *folder) (witness, error) {
	text, err := os.ReadFile(f.path(witnessFile))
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

// witnessWriter overwrites the file in place, which needs no free space.
type witnessWriter struct {
	folder *folder
	file   *os.File
}

// switchTo durably makes another journal the current one.
func (w *witnessWriter) switchTo(j *journal) error {
	return w.folder.step("switch the journal", func() error {
		if w.file == nil {
			file, err := os.OpenFile(w.folder.path(witnessFile), os.O_WRONLY|os.O_CREATE, 0o600)
			if err != nil {
				return err
			}
			err = syncPath(w.folder.dir)
			if err != nil {
				return errors.Join(err, file.Close())
			}
			w.file = file
		}
		return errors.Join(w.write(j), w.file.Sync())
	})
}

// update ignores a failure, since the mark may lag.
func (w *witnessWriter) update(j *journal) {
	_ = w.folder.step("update the witness", func() error { return w.write(j) })
}

func (w *witnessWriter) write(j *journal) error {
	seen := witness{journal: j.number, mark: j.mark}
	_, err := w.file.WriteAt(fmt.Appendf(nil, witnessText, seen.journal, seen.mark, seen.checksum()), 0)
	return err
}

func (w *witnessWriter) close() error {
	if w.file == nil {
		return nil
	}
	return w.file.Close()
}
