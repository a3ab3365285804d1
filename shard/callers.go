package shard

import (
	"maps"
	"slices"

	"github.com/hydradb/hydradb/internal/format/record"
)

// maxCallers bounds how many callers are remembered. Past it, the primary logs a record that forgets the older half.
const maxCallers = 1 << 15

// callers remembers the last write of each caller, so that a retry gets its outcome and is not applied again. A caller
// has one write under way at a time, so its earlier writes need no entry. Only applied records change this state, so
// it is the same on every copy, and a retry may go to a new primary.
type callers struct {
	last      map[uint64]lastWrite
	forgotten record.Position // no caller whose last write is later has been forgotten
}

type lastWrite struct {
	record.Outcome
	position record.Position
}

func (c *callers) reset() { *c = callers{last: map[uint64]lastWrite{}} }

// remember notes the outcome of an applied record, if it is a client's write.
func (c *callers) remember(r *record.Record) {
	if r.Caller != 0 {
		c.last[r.Caller] = lastWrite{Outcome: r.Outcome, position: r.Position}
	}
}

// forget drops the callers whose last write is at or before a position.
func (c *callers) forget(upTo record.Position) {
	c.forgotten = max(c.forgotten, upTo)
	maps.DeleteFunc(c.last, func(_ uint64, w lastWrite) bool { return w.position <= upTo })
}

func (c *callers) medianPosition() record.Position {
	positions := make([]record.Position, 0, len(c.last))
	for _, w := range c.last {
		positions = append(positions, w.position)
	}
	slices.Sort(positions)
	return positions[len(positions)/2]
}

// appendRecords appends a Note for each caller. They are sorted, so that the same state always gives the same bytes.
func (c *callers) appendRecords(dst []byte) []byte {
	for _, caller := range slices.Sorted(maps.Keys(c.last)) {
		w := c.last[caller]
		r := record.Record{Kind: record.Note, Position: w.position, Outcome: w.Outcome}
		dst = r.Append(dst)
	}
	return dst
}
