package shard

import (
	"maps"
	"slices"

	"github.com/hydradb/hydradb/internal/format/record"
)

// maxCallers bounds the table. Past it the primary has the older half forgotten.
const maxCallers = 1 << 15

// callers remembers the last write of each caller, so that a retry gets its outcome and is not applied again.
type callers struct {
	last      map[uint64]lastWrite
	forgotten record.Position // no caller whose last write is later has been forgotten
}

type lastWrite struct {
	record.Outcome
	position record.Position
}

func (c *callers) forget(upTo record.Position) {
	c.forgotten = max(c.forgotten, upTo)
	maps.DeleteFunc(c.last, func(_ uint64, w lastWrite) bool { return w.position <= upTo })
}

func (c *callers) median() record.Position {
	positions := make([]record.Position, 0, len(c.last))
	for _, w := range c.last {
		positions = append(positions, w.position)
	}
	slices.Sort(positions)
	return positions[len(positions)/2]
}

func (c *callers) appendRecords(dst []byte) []byte {
	for _, caller := range slices.Sorted(maps.Keys(c.last)) {
		w := c.last[caller]
		r := record.Record{Kind: record.Note, Position: w.position, Outcome: w.Outcome}
		dst = r.Append(dst)
	}
	return dst
}
