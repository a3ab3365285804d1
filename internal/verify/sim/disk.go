package sim

import (
	"errors"
	"math"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

var (
	errDiskFull = errors.New("disk full")
	errDiskIO   = errors.New("input/output error")
)

// disk holds what has been synced of one copy, and follows the rules of package persist.
type disk struct {
	// records are a snapshot, and then the log that follows it.
	records []byte
	// position is how far they reach.
	position record.Position

	usable  bool // The snapshot is complete.
	fragile bool // The copy may be loaded only after a clean stop.
	final   bool // The last batch was that of a clean stop, and is stored whole.
}

func (d *disk) isLoadable() bool { return d.usable && (!d.fragile || d.final) }

// allRecords is the limit with which a batch is stored whole.
const allRecords = math.MaxInt

// store writes a batch, but no more than a limited number of the records in its log.
func (d *disk) store(batch *record.Batch, limit int) {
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
		for len(run) > 0 {
			if limit == 0 {
				return
			}
			limit--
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

// drive is the device under all copies of a machine. While it is full, writes to it succeed, as they do on the reserve
// that package persist keeps. It is up to the code under test to send it no more data.
type drive struct {
	fault      cluster.DiskState
	faultUntil time.Duration
	capacity   int // in bytes, or 0 for any amount
}

// diskFaults are the ways in which a drive can be faulty.
var diskFaults = []cluster.DiskState{cluster.DiskFull, cluster.DiskFailing, cluster.DiskHung}

func (d *drive) setFault(fault cluster.DiskState, until time.Duration) {
	d.fault = fault
	d.faultUntil = until
}

func (d *drive) mend() { d.setFault(cluster.DiskGood, 0) }

// diskIs reports whether the machine's drive has a certain fault now.
func (m *machine) diskIs(fault cluster.DiskState) bool {
	return m.drive.fault == fault && m.now < m.drive.faultUntil
}

// checkRoom returns an error if the drive is full, as package persist would.
func (m *machine) checkRoom() error {
	overCapacity := m.drive.capacity > 0 && m.bytesStored() > m.drive.capacity
	if overCapacity || m.diskIs(cluster.DiskFull) {
		return errDiskFull
	}
	return nil
}
