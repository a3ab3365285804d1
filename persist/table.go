package persist

import (
	"errors"
	"os"
	"path/filepath"
	"slices"

	"github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/badger/v4/y"
	"github.com/dgraph-io/ristretto/v2/z"
	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/mem"
)

const (
	// tableBlockBytes is many parts long, because Badger's builder copies a block that outgrows it.
	tableBlockBytes = 8 * partBytes
	// flushBytes of a table are handed to the disk at a time, so that a commit never queues behind more.
	flushBytes = 1 << 20
	// entryVersion is the version that Badger's tables want in each key.
	entryVersion = 1

	// unfinishedSuffix ends the name of a table until it is whole and synced.
	unfinishedSuffix = ".new"
)

// tableWriter builds Badger tables, one at a time. It writes them with plain system calls, which report a full disk
// as an error.
type tableWriter struct {
	folder    *folder
	allocator *z.AllocatorPool // keeps the builder's memory from one table to the next, while they come quickly
	builder   *table.Builder   // of the open table, or nil
}

func newTableWriter(f *folder) *tableWriter {
	return &tableWriter{folder: f, allocator: z.NewAllocatorPool(1)}
}

// begin starts the table with that number.
func (w *tableWriter) begin(number uint64) {
	w.discard()
	w.builder = table.NewTableBuilder(table.Options{
		// The builder starts with a buffer of twice this size, and doubles each further one. From a small start they
		// add up to twice the table at most, where a table just over a large first buffer would take three times.
		TableSize: uint64(w.folder.limits.pieceBytes / 8),
		BlockSize: min(tableBlockBytes, w.folder.limits.pieceBytes),
		AllocPool: w.allocator,
	})
	w.add([]byte{prefixLabel}, be.AppendUint64(nil, number))
}

// add copies an entry, whose key must be above all before it.
func (w *tableWriter) add(key, value []byte) {
	w.builder.Add(y.KeyWithTs(key, entryVersion), y.ValueStruct{Value: value}, 0)
}

// finish makes the table durable under its name, all at once, and returns its size (invariant 5).
//
// The data is synced before the rename, so that a crash cannot leave the name on a table that is not whole. The folder
// is synced after it, so that the name cannot get lost once the caller has removed what the table replaces.
func (w *tableWriter) finish(path string) (int64, error) {
	built := w.builder.Done()
	data := mem.Grow(nil, built.Size)[:built.Size]
	defer mem.Recycle(data)
	built.Copy(data)
	w.discard()

	f := w.folder
	size := int64(len(data))
	unfinished := path + unfinishedSuffix
	err := f.space.use(size, forRecords, func() error {
		return f.step("write a table", func() error { return writeSynced(unfinished, data) })
	})
	if err == nil {
		err = f.step("name a table", func() error { return renameDurably(unfinished, path) })
	}
	if err != nil {
		_ = f.step("remove a table", func() error {
			unfinishedErr := os.RemoveAll(unfinished)
			return errors.Join(unfinishedErr, os.RemoveAll(path))
		})
	}
	return size, err
}

// discard drops the open table, if there is one.
func (w *tableWriter) discard() {
	if w.builder != nil {
		w.builder.Close()
		w.builder = nil
	}
}

func (w *tableWriter) close() {
	w.discard()
	w.allocator.Release()
}

func renameDurably(from, to string) error {
	renameErr := os.Rename(from, to)
	return errors.Join(renameErr, syncPaths(filepath.Dir(to)))
}

// writeSynced creates a file with the data, and syncs it.
func writeSynced(path string, data []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	offset := int64(0)
	for part := range slices.Chunk(data, flushBytes) {
		_, err = file.Write(part)
		if err == nil {
			err = flushRange(file, offset, int64(len(part)))
		}
		if err != nil {
			return errors.Join(err, file.Close())
		}
		offset += int64(len(part))
	}
	return syncAndClose(file)
}

// flushRange writes a range of a file to the disk, and waits for that. It only paces the writing and makes nothing
// durable, so a system without the call can do without it.
func flushRange(file *os.File, offset, length int64) error {
	err := unix.SyncFileRange(int(file.Fd()), offset, length, unix.SYNC_FILE_RANGE_WRITE_AND_WAIT)
	if errors.Is(err, unix.ENOSYS) || errors.Is(err, unix.EINVAL) {
		return nil
	}
	return err
}
