package persist

import (
	"bytes"
	"errors"
	"time"

	"github.com/dgraph-io/badger/v4"

	"github.com/hydradb/hydradb/internal/record"
)

const (
	choreEntries = 2048
	chorePause   = 10 * time.Millisecond
)

// chore deletes entries that no load would use, in steps between the batches. Badger's DropPrefix would
// hold up all writes.
type chore struct {
	prefix, from []byte
	keep         func(key, value []byte) bool // if nil, everything goes
	marker       []byte                       // deleted last
}

func garbageChore(generation uint64) chore {
	return chore{prefix: appendDataPrefix(nil, generation), marker: garbageKey(generation)}
}

func forgetChore(generation uint64, upTo record.Position) chore {
	return chore{prefix: append(appendDataPrefix(nil, generation), tagCaller), keep: func(key, value []byte) bool {
		var r record.Record
		payload, err := unseal(key, value)
		return err != nil || decodeData(key, payload, &r) != nil || r.Position > upTo
	}}
}

func (db *DB) choreDue() <-chan time.Time {
	if len(db.chores) == 0 {
		return nil
	}
	return time.After(chorePause)
}

func (db *DB) doChore() {
	c := &db.chores[0]
	var next []byte
	err := db.update(func(txn *badger.Txn) error {
		var doomed [][]byte
		doomed, next = c.gather(txn)
		if next == nil && c.marker != nil {
			doomed = append(doomed, c.marker)
		}
		var err error
		for _, key := range doomed {
			err = errors.Join(err, txn.Delete(key))
		}
		return err
	})
	if errors.Is(err, errDiskFull) {
		return
	}
	if err != nil {
		db.log.Warnf("cannot delete old entries; the next start tries again: %v", err)
	}
	if c.from = next; next == nil || err != nil {
		db.chores = db.chores[1:]
	}
}

// gather returns the next keys to delete, and where to go on, or nil at the end.
func (c *chore) gather(txn *badger.Txn) (doomed [][]byte, next []byte) {
	it := txn.NewIterator(badger.IteratorOptions{Prefix: c.prefix})
	defer it.Close()
	seen, size := 0, 0
	for it.Seek(c.from); it.Valid(); it.Next() {
		key := bytes.Clone(it.Item().Key())
		if seen++; seen > choreEntries || size > transactionBytes {
			return doomed, key
		}
		if c.keep != nil {
			if value, err := it.Item().ValueCopy(nil); err != nil || c.keep(key, value) {
				continue
			}
		}
		doomed, size = append(doomed, key), size+len(key)
	}
	return doomed, nil
}
