package shard

import (
	"math/bits"

	"github.com/hydradb/hydradb/internal/sys/mem"
)

const (
	ghostsPerItem = 4
	ghostSize     = 2 // bytes
	maxGhostReads = 15
)

// ghosts remembers the reads of evicted keys, so that a key that comes back does not start from nothing.
// Each key has one cell, which a later key may take.
//
//	| signature, never 0 | reads |
//	16                   4       0
type ghosts []uint16

// maybeGrow starts afresh with a larger table, if this one has become much too small for a cache of that many items.
func (g *ghosts) maybeGrow(items int) {
	if len(*g) < items*ghostsPerItem*2/3 {
		*g = make(ghosts, items*ghostsPerItem)
	}
}

// maybeDrop lets go of a table that has become much too large. The next eviction makes a new one.
func (g *ghosts) maybeDrop(items int) {
	if len(*g) > items*ghostsPerItem*3/2 {
		*g = nil
	}
}

func (g *ghosts) resident() int64 { return int64(len(*g)) * ghostSize }

// cell returns the cell and the signature of a key. It uses only the low 48 bits of the hash, which a report carries.
func (g *ghosts) cell(hash uint64) (cell *uint16, signature uint16) {
	hash = mem.Mix(hash << 16)
	index, _ := bits.Mul64(hash, uint64(len(*g)))
	signature = max(uint16(hash)&^maxGhostReads, maxGhostReads+1)
	return &(*g)[index], signature
}

func (g *ghosts) put(hash uint64, reads int) {
	cell, signature := g.cell(hash)
	*cell = signature | uint16(min(reads, maxGhostReads))
}

// take returns the reads of a key that is remembered, and forgets the key.
func (g *ghosts) take(hash uint64) (reads int, ok bool) {
	if len(*g) == 0 {
		return 0, false
	}
	cell, signature := g.cell(hash)
	if *cell&^maxGhostReads != signature {
		return 0, false
	}
	reads = int(*cell & maxGhostReads)
	*cell = 0
	return reads, true
}
