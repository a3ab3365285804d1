// Package pointers remembers where keys were, for all client processes of one user on one host.
//
// An entry is only a guess at an address, and the item there has to prove itself. So the table needs no
// lock and no invalidation, and any bytes in it are as safe as any others.
package pointers

import (
	"math/bits"
	"math/rand/v2"
	"sync/atomic"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

// A set is one cache line. Its ways have the form of index slots. Each word changes atomically and by
// itself, so a process can die at any instruction.
//
//	| a byte for each way: its reads since they were last taken | way 0 | ... | way 6 |
//	0                                                           8                     64
const (
	setSize = 64
	ways    = 7

	// Counting stops here, so that readers of a hot key do not take its line from each other.
	maxReads = 15
	// Of the reads that find a full count, one in so many is told to take it: whoever should have may be dead.
	rescueOdds = 256
)

// Table is safe for many goroutines. An empty one holds nothing.
type Table struct {
	memory []byte
	shared *sharing
}

// Private returns a table of about so many entries, in this process's heap.
func Private(entries int) *Table { return &Table{memory: make([]byte, sizeFor(entries))} }

func sizeFor(entries int) int {
	if entries == 0 {
		return 0
	}
	return max(8<<bits.Len(uint(entries-1)), setSize)
}

// Collapse moves a table that is in earnest use to huge pages, which takes milliseconds.
func (t *Table) Collapse() { mem.Collapse(t.memory) }

type set []byte

func (t *Table) set(hash uint64) set {
	if len(t.memory) == 0 {
		return nil
	}
	return t.memory[int(hash*setSize)&(len(t.memory)-1):][:setSize]
}

func (s set) counts() *atomic.Uint64 { return mem.Word(s) }

func (s set) way(i int) *atomic.Uint64 { return mem.Word(s[8+8*i:]) }

// find returns the way of a hash with its pointer, or -1.
func (s set) find(hash uint64) (way int, p layout.Pointer) {
	for i := 0; i < ways && s != nil; i++ {
		if slot := layout.Slot(s.way(i).Load()); slot.Matches(hash) && slot != 0 {
			return i, slot.Pointer()
		}
	}
	return -1, 0
}

// Prefetch speeds up a later call for the hash.
func (t *Table) Prefetch(hash uint64) {
	if s := t.set(hash); s != nil {
		mem.Prefetch(&s[0])
	}
}

// Lookup returns the pointer of a hash, or 0.
func (t *Table) Lookup(hash uint64) layout.Pointer {
	_, p := t.set(hash).find(hash)
	return p
}

// Remember stores the pointer of a hash, or forgets it for 0.
func (t *Table) Remember(hash uint64, p layout.Pointer) {
	s := t.set(hash)
	switch way, known := s.find(hash); {
	case s == nil || known == p:
	case p == 0:
		s.way(way).Store(0)
	case way >= 0:
		s.way(way).Store(uint64(layout.NewSlot(hash, p)))
	default:
		way = s.spare()
		s.way(way).Store(uint64(layout.NewSlot(hash, p)))
		s.take(way)
	}
}

// spare returns a way that is empty, or else any.
func (s set) spare() int {
	for i := range ways {
		if s.way(i).Load() == 0 {
			return i
		}
	}
	return rand.IntN(ways)
}

// Count notes a read, and reports whether the caller should Take the key's count in a while: the first to
// read a key does so for all. A caller that is not willing counts only where another is going to take.
func (t *Table) Count(hash uint64, willing bool) (mustTake bool) {
	s := t.set(hash)
	way, _ := s.find(hash)
	if way < 0 {
		return willing
	}
	counts := s.counts().Load()
	shift := 8 * way
	reads := uint8(counts >> shift)
	if reads >= maxReads {
		return willing && rand.Uint32()%rescueOdds == 0
	}
	// A lost race loses a count, and does not loop.
	return (willing || reads > 0) && s.counts().CompareAndSwap(counts, counts+1<<shift) && reads == 0
}

// Take returns the reads of a key by all processes since the last call, one at least.
func (t *Table) Take(hash uint64) (reads int) {
	s := t.set(hash)
	if way, _ := s.find(hash); way >= 0 {
		reads = s.take(way)
	}
	return min(max(reads, 1), maxReads)
}

func (s set) take(way int) int {
	shift := 8 * way
	if uint8(s.counts().Load()>>shift) == 0 {
		return 0
	}
	return int(uint8(s.counts().And(^(uint64(0xff) << shift)) >> shift))
}
