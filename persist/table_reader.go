package persist

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/dgraph-io/badger/v4/options"
	"github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/badger/v4/y"
	"github.com/dgraph-io/ristretto/v2/z"
)

// How much of a table is checked when it is opened.
const (
	verifyAll   = options.OnTableRead
	verifyIndex = options.NoVerification
)

// mappedTable is a table as a source.
type mappedTable struct{ *table.Table }

// openTables is a semaphore that bounds the descriptors and the memory of readers, of which a start has one for each
// copy. It cannot deadlock, because no read opens a second table or waits for another reader.
var openTables = make(chan struct{}, 16)

// withTable maps a table while read runs. Whatever goes wrong in read is taken for damage to the file.
func withTable(path string, verify options.ChecksumVerificationMode, read func(mappedTable) error) error {
	openTables <- struct{}{}
	defer func() { <-openTables }()
	file, mapped, err := mapTable(path)
	if err != nil {
		return err
	}
	defer func() {
		// If OpenTable has failed, it has closed and unmapped the file, and closing it again fails.
		closeErr := file.Close()
		if closeErr == nil {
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

// verifyTable checks all blocks of a table.
func verifyTable(path string) error {
	return withTable(path, verifyAll, func(mappedTable) error { return nil })
}

func mapTable(path string) (*os.File, *z.MmapFile, error) {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, damaged(path, "it is missing")
	}
	if err != nil {
		return nil, nil, err
	}
	info, err := file.Stat()
	if err == nil && info.Size() == 0 {
		err = damaged(path, "it is empty")
	}
	if err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	mapped, err := z.OpenMmapFileUsing(file, 0, false)
	if err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	return file, mapped, nil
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

// checkLabel returns an error for a table that has been put in the place of another.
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
