package pointers

import "math/rand/v2"

// Each way has one byte for a note, whose use depends on the keyspace's eviction:
//
//   - For access reports, it counts the key's reads by all processes since the count was last taken. See [Table.Count].
//   - Under the eviction recency nothing is reported, and it holds the tier in which the key was last used. See
//     [Table.Mark].
//
// A change that loses a race is dropped and not tried again, since notes are only hints.
const (
	noteBits = 8
	noteMask = uint64(1)<<noteBits - 1

	// maxReads is where counting stops, so that the readers of a hot key do not take its cache line from each other.
	maxReads = 15
	// One in rescueOdds of the reads that find a full count is told to take it: whoever should have may be dead.
	rescueOdds = 256
)

// noteIn returns the note of one way, from the word with those of its set.
func noteIn(notes uint64, way int) uint8 { return uint8(notes >> (noteBits * way)) }

// maybeSetNote changes the note of one way, unless the set's notes are no longer those that were loaded.
func (s set) maybeSetNote(loaded uint64, way int, note uint8) (changed bool) {
	shift := noteBits * way
	others := loaded &^ (noteMask << shift)
	return s.notes().CompareAndSwap(loaded, others|uint64(note)<<shift)
}

// takeNote returns the note of a way, and leaves 0 in its place.
func (s set) takeNote(way int) uint8 {
	if noteIn(s.notes().Load(), way) == 0 {
		return 0 // without a write, which would take the cache line from other cores
	}
	before := s.notes().And(^(noteMask << (noteBits * way)))
	return noteIn(before, way)
}

// Count notes a read, and reports whether the caller must [Table.Take] the key's count in a while: the first to read a
// key does so for all. A caller that is not willing to do so counts only where another is going to.
func (t *Table) Count(hash uint64, willing bool) (mustTake bool) {
	s := t.setOf(hash)
	way, _ := s.find(hash)
	if way == noWay {
		return willing
	}
	notes := s.notes().Load()
	reads := noteIn(notes, way)
	if reads >= maxReads {
		return willing && rand.Uint32()%rescueOdds == 0
	}
	first := reads == 0
	if first && !willing {
		return false
	}
	counted := s.maybeSetNote(notes, way, reads+1)
	return counted && first
}

// Take returns the reads of a key by all processes since the last call, and 1 at least.
func (t *Table) Take(hash uint64) (reads int) {
	s := t.setOf(hash)
	if way, _ := s.find(hash); way != noWay {
		reads = int(s.takeNote(way))
	}
	return min(max(reads, 1), maxReads)
}

// Mark notes the tier in which a hash has been used, if it has a pointer.
func (t *Table) Mark(hash uint64, tier uint8) {
	s := t.setOf(hash)
	way, _ := s.find(hash)
	if way == noWay {
		return
	}
	notes := s.notes().Load()
	if noteIn(notes, way) != tier {
		s.maybeSetNote(notes, way, tier)
	}
}

// Marked returns the tier in which a hash was last used, if it has a pointer.
func (t *Table) Marked(hash uint64) (tier uint8, ok bool) {
	s := t.setOf(hash)
	way, _ := s.find(hash)
	if way == noWay {
		return 0, false
	}
	return noteIn(s.notes().Load(), way), true
}
