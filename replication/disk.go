package replication

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// Under async, records gather for this long or up to this size.
	gatherTime  = 100 * time.Millisecond
	gatherBytes = 1 << 20
	// maxDiskLag is the age of unstored records at which writers are held, and so about what a crash loses.
	maxDiskLag = 800 * time.Millisecond
)

// disk follows the commit point, with one batch under way at a time.
type disk struct {
	durable record.Position // 0 while the disk is unusable
	next    cursor          // the log up to here is stored, or in batch

	batch      record.Batch
	batchEnd   record.Position
	batchSince clock.Instant // when its oldest record was committed
	busy       bool
	outdated   bool // a wipe has overtaken batch
	err        error
	retryAt    clock.Instant
	held       bool // see HoldForDisk

	waitingSince clock.Instant // likewise, for the records after next; 0 if there are none
	queued       record.Batch  // the part of the next batch that does not come from the log
	sealed       bool          // the last batch of a stop has been made

	// See durability.go.
	filling bool                             // until the disk has what memory had when it became persistent
	scan    func([]byte, int) ([]byte, bool) // of that memory; nil once all items are in batches
	erasing bool                             // until a disk that is no longer used has been wiped
}

// needed returns the position after which the disk still needs the log.
func (d *disk) needed() record.Position {
	if d.scan != nil {
		return d.next.position
	}
	return d.durable
}

func (d *disk) wipe() {
	d.durable = 0
	d.outdated = true
	d.waitingSince = 0
	d.queued = record.Batch{Wipe: true}
	d.filling = false
	d.scan = nil
}

func (d *disk) complete(at record.Position) {
	d.queued.Complete = true
	d.queued.Base = at
}

func (c *Copy) persistent() bool { return c.keyspace.Persistent() }

// HoldForDisk makes new records wait, as for a disk that is behind. Those that the copy has are still stored.
func (c *Copy) HoldForDisk(held bool) { c.disk.held = held }

// diskBehind reports whether new records must wait for the disk.
func (c *Copy) diskBehind(now clock.Instant) bool {
	d := &c.disk
	oldest := c.disk.waitingSince
	if d.batchSince != 0 {
		oldest = d.batchSince
	}
	return c.persistent() && (d.held || d.err != nil ||
		c.commit.offset-d.next.offset+uint64(len(d.queued.Snapshot)) > window ||
		(oldest != 0 && now.Sub(oldest) > maxDiskLag))
}

func (c *Copy) stepDisk(now clock.Instant) clock.Instant {
	d := &c.disk
	upTo := c.commit
	if c.stopping {
		// What has landed may have been acknowledged without our knowing, and the others may be gone.
		upTo = c.log.end
	}
	waiting := upTo.offset - d.next.offset
	if waiting > 0 && d.waitingSince == 0 && d.scan == nil {
		d.waitingSince = now
	}
	switch {
	case d.busy || d.sealed:
		return clock.Never
	case d.err != nil && now < d.retryAt:
		return d.retryAt
	case d.err != nil && !d.outdated:
		d.busy = true
		c.Host.Store(&d.batch)
		return clock.Never
	case d.scan != nil:
		return c.stepFilling(now)
	}
	urgent := c.stopping || d.queued.Wipe || d.queued.Complete || len(d.queued.Snapshot) > 0 || waiting >= gatherBytes ||
		(waiting > 0 && (c.keyspace.Durability == cluster.Sync || d.durable.Epoch() < upTo.position.Epoch()))
	if !urgent && waiting == 0 {
		return clock.Never
	}
	if due := d.waitingSince.Add(gatherTime); !urgent && now < due {
		return due
	}
	c.storeBatch(upTo)
	return clock.Never
}

func (c *Copy) storeBatch(upTo cursor) {
	d := &c.disk
	runs := d.batch.Log[:0]
	for d.next.offset < upTo.offset {
		var run []byte
		run, d.next = c.log.read(d.next, upTo)
		runs = append(runs, run)
	}
	d.batch = d.queued
	d.queued = record.Batch{}
	d.batch.Log = runs
	d.batch.Fragile = c.fragile()
	d.batch.Final = c.stopping
	d.batchEnd = upTo.position
	d.batchSince = d.waitingSince
	d.waitingSince = 0
	d.busy = true
	d.outdated = false
	d.sealed = c.stopping
	c.Host.Store(&d.batch)
}

// Stored takes the result of [Host.Store]. A batch that failed is tried again.
func (c *Copy) Stored(now clock.Instant, err error) {
	d := &c.disk
	d.busy = false
	d.err = err
	d.retryAt = now.Add(retryPause)
	if err != nil {
		return
	}
	if !d.outdated {
		d.durable = d.batchEnd
		d.filling = d.filling && !d.batch.Complete
		d.erasing = false
	}
	clear(d.batch.Log)
	d.batch.Snapshot = nil
	d.batchSince = 0
}

// Stopped reports whether the disk has all that it will get after Stop. Err tells whether that was all.
func (c *Copy) Stopped() bool {
	if !c.persistent() {
		return c.stopping
	}
	return c.stopping && !c.disk.busy && (c.disk.sealed || c.disk.err != nil)
}
