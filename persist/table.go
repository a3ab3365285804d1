package persist

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/dgraph-io/badger/v4/options"
	"github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/badger/v4/y"
	"github.com/dgraph-io/ristretto/v2/z"
	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/mem"
)

const (
	// Badger's builder copies a block that outgrows this size, so it is many parts long.
	tableBlockBytes = 8 * partBytes
	// flushBytes of a table are handed to the disk at a time, so that a commit never queues behind more.
	flushBytes = 1 << 20
	// entryVersion is the version that Badger's tables want in each key.
	entryVersion = 1

	unfinishedSuffix = ".new"
)

// tableWriter builds Badger tables, one at a time. It writes them with plain system calls, which report a full disk
// as an error.
type tableWriter struct {
	folder    *folder
	allocator *z.AllocatorPool // keeps the builder's memory from one table to the next, while they come quickly
	builder   *table.Builder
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

// finish makes the table durable under its name, all at once, and returns its size.
func (w *tableWriter) finish(path string) (int64, error) {
	built := w.builder.Done()
	data := mem.Grow(nil, built.Size)[:built.Size]
	defer mem.Recycle(data)
	built.Copy(data)
	w.discard()

	f := w.folder
	unfinished := path + unfinishedSuffix
	err := f.space.use(int64(len(data)), forRecords, func() error {
		return f.step("write a table", func() error { return writeSynced(unfinished, data) })
	})
	if err == nil {
		err = f.step("name a table", func() error {
			return errors.Join(os.Rename(unfinished, path), syncPath(filepath.Dir(path)))
		})
	}
	if err != nil {
		_ = f.step("remove a table", func() error { return errors.Join(os.RemoveAll(unfinished), os.RemoveAll(path)) })
	}
	return int64(len(data)), err
}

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
	return errors.Join(file.Sync(), file.Close())
}

// flushRange writes a range of a file back, and waits for that. Where the call is missing, the sync at the end does.
func flushRange(file *os.File, offset, length int64) error {
	err := unix.SyncFileRange(int(file.Fd()), offset, length, unix.SYNC_FILE_RANGE_WRITE_AND_WAIT)
	if errors.Is(err, unix.ENOSYS) || errors.Is(err, unix.EINVAL) {
		return nil
	}
	return err
}

// How much of a table is checked when it is opened.
const (
	verifyAll   = options.OnTableRead
	verifyIndex = options.NoVerification
)

// mappedTable is a table as a source.
type mappedTable struct{ *table.Table }

// openTables bounds the descriptors and the memory of readers, of which a start has one for each copy. No read
// opens a second table or waits for another reader.
var openTables = make(chan struct{}, 16)

// withTable maps a table while read runs. Whatever goes wrong in read is taken for damage to the file.
func withTable(path string, verify options.ChecksumVerificationMode, read func(mappedTable) error) error {
	openTables <- struct{}{}
	defer func() { <-openTables }()
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return damaged(path, "it is missing")
	}
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err == nil && info.Size() == 0 {
		err = damaged(path, "it is empty")
	}
	var mapped *z.MmapFile
	if err == nil {
		mapped, err = z.OpenMmapFileUsing(file, 0, false)
	}
	if err != nil {
		return errors.Join(err, file.Close())
	}
	defer func() {
		if file.Close() == nil { // else OpenTable has failed, and has closed and unmapped it
			_ = z.Munmap(mapped.Data)
		}
	}()
	err = guarded(func() error {
		opened, err := table.OpenTable(mapped, table.Options{ChkMode: verify})
		if err != nil {
			return err
		}
		return read(mappedTable{opened})
	})
	if err != nil {
		return damaged(path, err.Error())
	}
	return nil
}

func (t mappedTable) each(prefix []byte, visit func(key, value []byte) error) error {
	it := t.NewIterator(table.NOCACHE)
	defer func() { _ = it.Close() }()
	for it.Seek(y.KeyWithTs(prefix, entryVersion)); it.Valid(); it.Next() {
		key := y.ParseKey(it.Key())
		if !bytes.HasPrefix(key, prefix) {
			break
		}
		err := visit(key, it.Value().Value)
		if err != nil {
			return err
		}
	}
	return nil
}

// checkLabel finds a table that has been put in the place of another.
func (t mappedTable) checkLabel(number uint64) error {
	var label []byte
	err := t.each([]byte{prefixLabel}, func(_, value []byte) error {
		label = value
		return nil
	})
	if err == nil && !bytes.Equal(label, be.AppendUint64(nil, number)) {
		return fmt.Errorf("it is not the table %d", number)
	}
	return err
}
