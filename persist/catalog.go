package persist

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

// catalog says what the folder's files mean. It changes in the same commits as the runs that it describes.
type catalog struct {
	copies map[cluster.ShardID]copyState
	pieces map[uint64]piece  // by number
	marks  map[uint64]uint32 // where each segment before the current one ends, by number
	notes  map[string][]byte // their parts, by key
}

// copyState describes one copy.
type copyState struct {
	// Generation is one life of the copy. A wipe starts the next, which makes all runs and pieces of the last garbage.
	Generation uint64
	Position   record.Position
	// Absorbed is the last segment whose records the checkpoint has. The copy's log is in the later ones, which
	// have every record after AbsorbedPosition.
	Absorbed         uint64
	AbsorbedPosition record.Position
	// RecentItems is how many the copy had in memory shortly before. It is only a hint.
	RecentItems int64

	Usable  bool // it is not in the middle of a snapshot
	Fragile bool // see record.Batch
	Final   bool
}

// loadable reports whether a start may use the copy.
func (s copyState) loadable() bool { return s.Usable && (s.Final || !s.Fragile) }

// endOfKeys is the cursor after the last key.
const endOfKeys = 1 << 32

// piece describes one table of a checkpoint. It has the keys from the end of the piece before it up to its own End.
type piece struct {
	Generation uint64
	End        uint64          // a cursor of the shard's index
	UpTo       record.Position // its items have no later versions
	FileBytes  int64
	Runs       int64
	Size       // of its items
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

func copyKey(id cluster.ShardID) []byte {
	key := be.AppendUint32([]byte{prefixCopy}, id.Keyspace)
	return be.AppendUint32(key, id.Index)
}

func shardOfKey(key []byte) cluster.ShardID {
	return cluster.ShardID{Keyspace: be.Uint32(key[1:]), Index: be.Uint32(key[5:])}
}

func noteKey(name string, part int) string {
	return string(be.AppendUint16([]byte{prefixNote}, uint16(part))) + name
}

// fixedEntry encodes a value of a fixed size, which cannot fail.
func fixedEntry(key []byte, value any) entry {
	encoded, err := binary.Append(nil, be, value)
	if err != nil {
		panic(err)
	}
	return entry{key: key, value: encoded}
}

// apply takes in an entry that has been committed.
func (c *catalog) apply(e entry) error {
	const numberedKeySize = 9
	switch prefix := e.key[0]; {
	case prefix == prefixNote && e.value == nil:
		delete(c.notes, string(e.key))
		return nil
	case prefix == prefixNote:
		c.notes[string(e.key)] = bytes.Clone(e.value)
		return nil
	case prefix == prefixCopy && len(e.key) == numberedKeySize:
		return setOrDelete(c.copies, shardOfKey(e.key), e.value)
	case prefix == prefixPiece && len(e.key) == numberedKeySize:
		return setOrDelete(c.pieces, be.Uint64(e.key[1:]), e.value)
	case prefix == prefixSegment && len(e.key) == numberedKeySize:
		return setOrDelete(c.marks, be.Uint64(e.key[1:]), e.value)
	}
	return fmt.Errorf("the entry %.40x is malformed", e.key)
}

func setOrDelete[K comparable, V any](in map[K]V, key K, encoded []byte) error {
	if encoded == nil {
		delete(in, key)
		return nil
	}
	var value V
	_, err := binary.Decode(encoded, be, &value)
	if err == nil {
		in[key] = value
	}
	return err
}

// readFrom takes in the catalog of a journal.
func (c *catalog) readFrom(journal source) error {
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

// entries returns all of the catalog, for a new journal.
func (c *catalog) entries() []entry {
	var entries []entry
	for id, state := range c.copies {
		entries = append(entries, fixedEntry(copyKey(id), state))
	}
	for number, p := range c.pieces {
		entries = append(entries, fixedEntry(numberKey(prefixPiece, number), p))
	}
	for number, mark := range c.marks {
		entries = append(entries, fixedEntry(numberKey(prefixSegment, number), mark))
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

func (c *catalog) note(name string) []byte {
	var note []byte
	for part := 0; c.notes[noteKey(name, part)] != nil; part++ {
		note = append(note, c.notes[noteKey(name, part)]...)
	}
	return note
}

// noteEntries returns the entries that replace a note.
func (c *catalog) noteEntries(name string, note []byte) []entry {
	var entries []entry
	for part := range slices.Chunk(note, partBytes) {
		entries = append(entries, entry{key: []byte(noteKey(name, len(entries))), value: part})
	}
	for c.notes[noteKey(name, len(entries))] != nil {
		entries = append(entries, entry{key: []byte(noteKey(name, len(entries)))})
	}
	return entries
}
