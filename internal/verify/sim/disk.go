package sim

import (
	"github.com/hydradb/hydradb/internal/format/record"
)

// disk holds what has been synced of one copy, and follows the rules of the persist package.
type disk struct {
	records                []byte
	position               record.Position
	usable, fragile, final bool
}

// store writes up to so many records of the batch's log.
func (d *disk) store(batch *record.Batch, records int) {
	if batch.Wipe {
		*d = disk{}
	}
	d.fragile = batch.Fragile
	d.final = false
	if !d.usable {
		d.records = append(d.records, batch.Snapshot...)
		d.usable = batch.Complete
		d.position = batch.Base
	}
	for _, run := range batch.Log {
		for ; len(run) > 0; records-- {
			if records == 0 {
				return
			}
			size, position := record.Peek(run)
			if position > d.position {
				d.records = append(d.records, run[:size]...)
				d.position = position
			}
			run = run[size:]
		}
	}
	d.final = batch.Final
}
