package persist

import (
	"bytes"
	"encoding/binary"
	"maps"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

// catalog says what the folder's files mean. It changes in the same commits as the runs that it describes, and each
// journal starts with all of it. Its keys are listed in entry.go.
type catalog struct {
	copies map[cluster.ShardID]copyState
	pieces map[uint64]piece  // by number
	marks  map[uint64]uint32 // where each closed segment ends, by number
	notes  map[string][]byte // the parts of the notes, by key
}

// copyState describes one copy. It is stored field by field, so the fields' order and types are part of the format:
//
//	+------------+----------+----------+------------------+-------------+--------+---------+-------+
//	| Generation | Position | Absorbed | AbsorbedPosition | RecentItems | Usable | Fragile | Final |
//	+------------+----------+----------+------------------+-------------+--------+---------+-------+
//	0            8          16         24                 32            40       41        42      43
type copyState struct {
	// Generation is a random number for one life of the copy. A wipe starts the next, which makes all runs and pieces
	// of the last one garbage at a stroke.
	Generation uint64
	// Position is the last record of the copy's log that is stored.
	Position record.Position
	// Absorbed is the last segment that the copy's checkpoint has made unnecessary, or 0.
	Absorbed uint64
	// AbsorbedPosition is the position of that checkpoint. The segments after Absorbed have every later record.
	AbsorbedPosition record.Position
	// RecentItems is how many items the copy had in memory shortly before. It is only a hint for sizing the index.
	RecentItems int64

	// Usable is clear from a wipe until the snapshot that follows it is complete.
	Usable bool
	// Fragile is set for a copy that must not come back with an earlier state, such as a cache under async.
	Fragile bool
	// Final is set by the last batch of a clean stop: no acknowledged write is missing.
	Final bool
}

// loadable reports whether a start may use the copy. Half a snapshot stands for no position at all. A fragile copy that
// is not final may lack writes, and would then serve the values that they had replaced.
func (s copyState) loadable() bool { return s.Usable && (s.Final || !s.Fragile) }

// endOfKeys is the End of a checkpoint's last piece. It is above every cursor.
const endOfKeys = 1 << 32

// piece describes one table of a checkpoint. It is stored like a copyState:
//
//	+------------+-----+------+-----------+------+-------+-----------+
//	| Generation | End | UpTo | FileBytes | Runs | Items | DataBytes |
//	+------------+-----+------+-----------+------+-------+-----------+
//	0            8     16     24          32     40      48          56
type piece struct {
	Generation uint64
	// End is a cursor of the shard's index. The piece has the keys from the End of the piece that was written before
	// it in the same checkpoint, up to this cursor.
	End uint64
	// UpTo is the position of its checkpoint. None of its items has a later version.
	UpTo      record.Position
	FileBytes int64
	Runs      int64 // lets a reader notice that some are missing
	Size            // of its items
}

// Size is how much a copy holds.
type Size struct {
	Items     int64
	DataBytes int64 // of keys and values
}

func newCatalog() catalog {
	return catalog{
		copies: map[cluster.ShardID]copyState{},
		pieces: map[uint64]piece{},
		marks:  map[uint64]uint32{},
		notes:  map[string][]byte{},
	}
}

// apply takes in an entry that has been committed.
func (c *catalog) apply(e entry) error {
	prefix := e.key[0]
	if prefix == prefixNote {
		c.applyNotePart(e)
		return nil
	}
	if len(e.key) != numberKeySize {
		return malformedEntry(e.key)
	}
	switch prefix {
	case prefixCopy:
		return setOrDelete(c.copies, shardOfKey(e.key), e)
	case prefixPiece:
		return setOrDelete(c.pieces, numberOfKey(e.key), e)
	case prefixSegment:
		return setOrDelete(c.marks, numberOfKey(e.key), e)
	}
	return malformedEntry(e.key)
}

func (c *catalog) applyNotePart(e entry) {
	if e.deletes() {
		delete(c.notes, string(e.key))
	} else {
		c.notes[string(e.key)] = bytes.Clone(e.value)
	}
}

// setOrDelete applies an entry to one of the catalog's maps.
func setOrDelete[K comparable, V any](values map[K]V, key K, e entry) error {
	if e.deletes() {
		delete(values, key)
		return nil
	}
	var value V
	_, err := binary.Decode(e.value, be, &value)
	if err != nil {
		return err
	}
	values[key] = value
	return nil
}

// readCatalog takes in the catalog of a journal.
func (c *catalog) readCatalog(journal source) error {
	for _, prefix := range []byte{prefixCopy, prefixPiece, prefixSegment, prefixNote} {
		err := journal.each([]byte{prefix}, func(key, value []byte) error {
			return c.apply(entry{key: key, value: value})
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// entries returns all of the catalog.
func (c *catalog) entries() []entry {
	var entries []entry
	for id, state := range c.copies {
		entries = append(entries, copyEntry(id, state))
	}
	for number, p := range c.pieces {
		entries = append(entries, pieceEntry(number, p))
	}
	for number, mark := range c.marks {
		entries = append(entries, segmentEntry(number, mark))
	}
	for key, part := range c.notes {
		entries = append(entries, entry{key: []byte(key), value: part})
	}
	return entries
}

// piecesOf returns the numbers of a generation's pieces, the oldest first.
func (c *catalog) piecesOf(generation uint64) []uint64 {
	var numbers []uint64
	for number, p := range c.pieces {
		if p.Generation == generation {
			numbers = append(numbers, number)
		}
	}
	slices.Sort(numbers)
	return numbers
}

// byGeneration returns the states of the copies by their generations. Any other generation is garbage.
func (c *catalog) byGeneration() map[uint64]copyState {
	states := make(map[uint64]copyState, len(c.copies))
	for state := range maps.Values(c.copies) {
		states[state.Generation] = state
	}
	return states
}

// note puts the parts of a note together. It returns nil if there are none.
func (c *catalog) note(name string) []byte {
	var note []byte
	for index := 0; c.hasNotePart(name, index); index++ {
		note = append(note, c.notes[noteKey(name, index)]...)
	}
	return note
}

func (c *catalog) hasNotePart(name string, index int) bool {
	return c.notes[noteKey(name, index)] != nil
}

// noteEntries returns the entries that replace a note: its new parts, and deletions of any further old parts.
func (c *catalog) noteEntries(name string, note []byte) []entry {
	var entries []entry
	for part := range slices.Chunk(note, partBytes) {
		key := noteKey(name, len(entries))
		entries = append(entries, entry{key: []byte(key), value: part})
	}
	for index := len(entries); c.hasNotePart(name, index); index++ {
		key := noteKey(name, index)
		entries = append(entries, deletion([]byte(key)))
	}
	return entries
}
