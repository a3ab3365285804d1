package persist

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// Journals and tables hold Badger entries, whose keys start with one of these prefixes. Numbers are big-endian.
//
// Both hold runs (run.go). A run is cut into parts of up to partBytes, each the value of one entry with this key:
//
//	+-----+----------------+------------+----------+
//	| 'r' | generation (8) | serial (4) | last (1) |   last is 1 on the run's final part, and else 0
//	+-----+----------------+------------+----------+
//	0     1                9            13         14
//
// Serials rise through a file, across all copies. So Badger's order of keys puts the runs of each copy together, in the
// order in which they were written. A segment's mark is a serial above those of all committed parts, and parts from the
// mark on belong to a commit that never ended.
//
// A journal also holds its mark, and the catalog (catalog.go):
//
//	key                         value
//	'm'                         the journal's mark (4)
//	'c' keyspace (4) shard (4)  a copyState
//	'p' number (8)              a piece
//	's' number (8)              the mark (4) at which a closed segment ends
//	'n' part (2) name           up to partBytes of one of the node's notes
//
// A table has only runs, after its label:
//
//	'l'                         the table's number (8)
const (
	prefixCopy    = 'c'
	prefixLabel   = 'l'
	prefixMark    = 'm'
	prefixNote    = 'n'
	prefixPiece   = 'p'
	prefixRun     = 'r'
	prefixSegment = 's'
)

const (
	numberKeySize = 9 // a prefix and eight bytes

	runKeySerialAt = 9
	runKeyLastAt   = 13
	runKeySize     = 14

	// partBytes keeps every value far below the size from which Badger would put it into its value log.
	partBytes = 128 << 10
	// entryOverhead bounds what an entry takes beside its key and value, in Badger's log and in its memory.
	entryOverhead = 160
)

var be = binary.BigEndian

// allRuns is the prefix of the runs of all generations.
var allRuns = []byte{prefixRun}

// entry is a key with its value, or the deletion of a key.
type entry struct {
	key   []byte
	value []byte // nil for a deletion
}

func deletion(key []byte) entry { return entry{key: key} }

func (e entry) deletes() bool { return e.value == nil }

// size bounds what the entry takes in a journal.
func (e entry) size() int64 { return int64(len(e.key) + len(e.value) + entryOverhead) }

func entriesSize(entries []entry) (size int64) {
	for _, e := range entries {
		size += e.size()
	}
	return size
}

func malformedEntry(key []byte) error { return fmt.Errorf("the entry %.40x is malformed", key) }

func numberKey(prefix byte, number uint64) []byte { return be.AppendUint64([]byte{prefix}, number) }

func numberOfKey(key []byte) uint64 { return be.Uint64(key[1:]) }

func copyKey(id cluster.ShardID) []byte {
	key := be.AppendUint32([]byte{prefixCopy}, id.Keyspace)
	return be.AppendUint32(key, id.Index)
}

func shardOfKey(key []byte) cluster.ShardID {
	return cluster.ShardID{Keyspace: be.Uint32(key[1:]), Index: be.Uint32(key[5:])}
}

func pieceKey(number uint64) []byte { return numberKey(prefixPiece, number) }

func segmentKey(number uint64) []byte { return numberKey(prefixSegment, number) }

func noteKey(name string, part int) string {
	return string(be.AppendUint16([]byte{prefixNote}, uint16(part))) + name
}

func markEntry(mark uint32) entry { return fixedEntry([]byte{prefixMark}, mark) }

func copyEntry(id cluster.ShardID, state copyState) entry { return fixedEntry(copyKey(id), state) }

func pieceEntry(number uint64, p piece) entry { return fixedEntry(pieceKey(number), p) }

func segmentEntry(number uint64, mark uint32) entry { return fixedEntry(segmentKey(number), mark) }

// fixedEntry encodes a value of a fixed size, which cannot fail.
func fixedEntry(key []byte, value any) entry {
	encoded, err := binary.Append(nil, be, value)
	if err != nil {
		panic(err)
	}
	return entry{key: key, value: encoded}
}

// runKey is the key of a part of a run.
type runKey []byte

func newRunKey(generation uint64, serial uint32, last bool) runKey {
	key := make(runKey, runKeySize)
	key[0] = prefixRun
	be.PutUint64(key[1:], generation)
	be.PutUint32(key[runKeySerialAt:], serial)
	if last {
		key[runKeyLastAt] = 1
	}
	return key
}

func (k runKey) generation() uint64 { return numberOfKey(k) }
func (k runKey) serial() uint32     { return be.Uint32(k[runKeySerialAt:]) }
func (k runKey) last() bool         { return k[runKeyLastAt] == 1 }

// appendRunEntries cuts a run into parts, and numbers them from serial on. It also returns the next serial.
func appendRunEntries(entries []entry, r run, serial uint32) ([]entry, uint32) {
	left := len(r.data)
	for part := range slices.Chunk(r.data, partBytes) {
		left -= len(part)
		key := newRunKey(r.generation, serial, left == 0)
		entries = append(entries, entry{key: key, value: part})
		serial++
	}
	return entries, serial
}

// source is a journal or a table.
type source interface {
	// each visits the entries under a prefix in the order of their keys. Key and value are valid only during the visit.
	each(prefix []byte, visit func(key, value []byte) error) error
}

// eachPart visits the committed parts of runs under a prefix: those whose serials are below the mark.
func eachPart(from source, prefix []byte, mark uint32, visit func(key runKey, part []byte) error) error {
	return from.each(prefix, func(key, part []byte) error {
		if len(key) != runKeySize {
			return malformedEntry(key)
		}
		if runKey(key).serial() >= mark {
			return nil
		}
		return visit(key, part)
	})
}

// eachRun puts the committed parts together, and checks each run. The visitor owns the run's bytes. A commit has only
// whole runs, so below the mark a run that is cut short is damage, and no torn tail.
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

// readRuns returns a generation's committed runs, or an error if their number is not count.
func readRuns(from source, generation uint64, mark uint32, count int) ([]run, error) {
	runs := make([]run, 0, count)
	err := eachRun(from, numberKey(prefixRun, generation), mark, func(r run) {
		runs = append(runs, r)
	})
	if err == nil && len(runs) != count {
		err = fmt.Errorf("it has %d of a copy's %d runs of records", len(runs), count)
	}
	return runs, err
}
