package persist

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
)

// Badger's entries. Numbers are big-endian.
//
//	key                                     value
//	'r' generation (8) serial (4) last (1)  a part of a run; last is 1 on the run's final part
//
// A journal also holds the catalog, which it takes over from the journal before it in its first commit:
//
//	'c' keyspace (4) shard (4)              a copyState
//	'p' number (8)                          a piece
//	's' number (8)                          the mark (4) at which an earlier segment ends
//	'n' part (2) name                       a part of one of the node's notes
//	'm'                                     the mark (4): a serial above that of every run that is committed
//
// A table has only runs, after its label:
//
//	'l'                                     the table's number (8)
const (
	prefixCopy    = 'c'
	prefixLabel   = 'l'
	prefixMark    = 'm'
	prefixNote    = 'n'
	prefixPiece   = 'p'
	prefixRun     = 'r'
	prefixSegment = 's'

	runKeySize = 14
	// partBytes keeps every value far below the size from which Badger would put it into its value log.
	partBytes = 128 << 10
	// entryOverhead bounds what an entry takes beside its key and value, in Badger's log and in its memory.
	entryOverhead = 160
)

// entry is a key with its value. A nil value deletes the key.
type entry struct {
	key   []byte
	value []byte
}

func entriesSize(entries []entry) (size int64) {
	for _, e := range entries {
		size += int64(len(e.key) + len(e.value) + entryOverhead)
	}
	return size
}

func numberKey(prefix byte, number uint64) []byte { return be.AppendUint64([]byte{prefix}, number) }

// appendRunEntries cuts a run into parts, and numbers them from serial on. It returns the next serial.
func appendRunEntries(entries []entry, r run, serial uint32) ([]entry, uint32) {
	left := len(r.data)
	for part := range slices.Chunk(r.data, partBytes) {
		left -= len(part)
		key := make([]byte, runKeySize)
		key[0] = prefixRun
		be.PutUint64(key[1:], r.generation)
		be.PutUint32(key[9:], serial)
		if left == 0 {
			key[13] = 1
		}
		entries = append(entries, entry{key: key, value: part})
		serial++
	}
	return entries, serial
}

// runKey is the key of a part of a run.
type runKey []byte

func (k runKey) generation() uint64 { return be.Uint64(k[1:]) }
func (k runKey) serial() uint32     { return be.Uint32(k[9:]) }
func (k runKey) last() bool         { return k[13] == 1 }

// source is a journal or a table. It visits the entries under a prefix in order; they are good during the visit.
type source interface {
	each(prefix []byte, visit func(key, value []byte) error) error
}

// eachPart visits the parts of runs under a prefix. Those from the mark on belong to a commit that never ended.
func eachPart(from source, prefix []byte, mark uint32, visit func(key runKey, part []byte) error) error {
	return from.each(prefix, func(key, part []byte) error {
		if len(key) != runKeySize {
			return fmt.Errorf("the entry %.40x is malformed", key)
		}
		if runKey(key).serial() >= mark {
			return nil
		}
		return visit(key, part)
	})
}

// eachRun puts those parts together, and checks each run. The visitor owns the run's bytes.
func eachRun(from source, prefix []byte, mark uint32, visit func(run)) error {
	var parts [][]byte
	err := eachPart(from, prefix, mark, func(key runKey, part []byte) error {
		parts = append(parts, bytes.Clone(part))
		if !key.last() {
			return nil
		}
		whole := run{generation: key.generation(), data: parts[0]}
		if len(parts) > 1 {
			whole.data = slices.Concat(parts...)
		}
		parts = parts[:0]
		if !whole.intact() {
			return errors.New("a run of records fails its checksum")
		}
		visit(whole)
		return nil
	})
	if err == nil && len(parts) > 0 {
		return errors.New("a run of records is cut short")
	}
	return err
}
