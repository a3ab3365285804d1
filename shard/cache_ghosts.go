package shard

import (
	"math/bits"

	"github.com/hydradb/hydradb/internal/sys/mem"
)

const (
	ghostsPerItem = 4
	ghostSize     = 2
	maxGhostReads = 15
)

// ghosts remembers the reads of evicted keys, so that one that comes back does not start from nothing.
// Each key has one cell, which a later key may take.
//
//	| signature, never 0 | reads |
//	16                   4       0
type ghosts []uint16

// fit starts afresh if the table has become much too small for the cache.
func (g *ghosts) fit(items int) {
	if len(*g) < items*ghostsPerItem*2/3 {
		*g = make(ghosts, items*ghostsPerItem)
	}
}

func (g *ghosts) maybeDrop(items int) {
	if len(*g) > items*ghostsPerItem*3/2 {
		*g = nil
	}
}

func (g *ghosts) resident() int64 { return int64(len(*g)) * ghostSize }

// cell uses only those bits of a hash that a report carries.
func (g *ghosts) cell(hash uint64) (cell *uint16, signature uint16) {
	hash = mem.Mix(hash << 16)
	index, _ := bits.Mul64(hash, uint64(len(*g)))
	return &(*g)[index], max(uint16(hash)&^maxGhostReads, maxGhostReads+1)
}

func (g *ghosts) put(hash uint64, reads int) {
	cell, signature := g.cell(hash)
	*cell = signature | uint16(min(reads, maxGhostReads))
}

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
