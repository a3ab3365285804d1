package replication

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// Under async, records gather for this long, or up to this size, before they are stored together.
	gatherTime  = 100 * time.Millisecond
	gatherBytes = 1 << 20
	// maxUnstored is how many bytes may wait for the next batch before the copy takes no more.
	maxUnstored = 4 << 20
	// maxDiskLag is the age of unstored records at which writers are held, and so about what a crash loses.
	maxDiskLag = 800 * time.Millisecond
)

// diskQueue takes committed records from the log to the disk, with one batch under way at a time. It does no I/O: its
// step returns the batch to store. Its times are on this copy's clock.
//
//	... on disk | in the batch | waiting |
//	         durable          next     commit
type diskQueue struct {
	// durable is how far the disk has the log. It is 0 while the disk's content is unusable.
	durable record.Position
	// next is where the next batch begins.
	next cursor
	// waitingSince is when the oldest record after next was committed. It is 0 if there is no such record.
	waitingSince clock.Instant
	// queued is the part of the next batch that does not come from the log: a wipe, or pieces of a snapshot.
	queued record.Batch

	// batch is the latest that was begun. The host owns it while storing is set.
	batch record.Batch
	// batchEnd is what durable becomes once batch is stored.
	batchEnd record.Position
	// batchSince is when the oldest record in batch was committed. It is 0 once batch is stored.
	batchSince clock.Instant
	// storing is set from Host.Store until Copy.Stored.
	storing bool
	// superseded means that a wipe has been queued since batch was begun, so that batch no longer matters.
	superseded bool
	// finished means that batch is the last of a copy that stops.
	finished bool

	// err is why the latest attempt to store a batch has failed. The next attempt is at retryAt.
	err     error
	retryAt clock.Instant
	// held is set by HoldForDisk.
	held bool

	durabilityChange
}

// queueWipe makes the next batch start by emptying the disk, in place of all that was queued.
func (d *diskQueue) queueWipe() {
	d.durable = 0
	d.superseded = true
	d.waitingSince = 0
	d.queued = record.Batch{Wipe: true}
	d.filling = false
	d.scan = nil
}

func (d *diskQueue) queueSnapshotData(records []byte) {
	d.queued.Snapshot = append(d.queued.Snapshot, records...)
}

// queueCompletion makes the next batch declare that the snapshot on the disk is whole, and stands for a position.
func (d *diskQueue) queueCompletion(at record.Position) {
	d.queued.Complete = true
	d.queued.Base = at
}

// needsLogAfter returns the position after which the disk still needs the log.
func (d *diskQueue) needsLogAfter() record.Position {
	if d.scan != nil {
		return d.next.position // the records before it have been copied out of the log
	}
	return d.durable
}

// behind reports whether new records must wait for the disk.
func (d *diskQueue) behind(now clock.Instant, commit cursor) bool {
	if d.held || d.err != nil {
		return true
	}
	unstored := commit.offset - d.next.offset + uint64(len(d.queued.Snapshot))
	oldest := d.waitingSince
	if d.batchSince != 0 {
		oldest = d.batchSince
	}
	return unstored > maxUnstored || (oldest != 0 && now.Sub(oldest) > maxDiskLag)
}

// step returns the batch that is to be stored now, if any, and when it wants the next step.
func (d *diskQueue) step(
	now clock.Instant,
	log *commitLog,
	c *config,
	stopping bool,
) (store *record.Batch, next clock.Instant) {
	upTo := log.commit
	if stopping {
		// What has landed may have been acknowledged without this copy knowing, and the others may be gone.
		upTo = log.end
	}
	waiting := upTo.offset != d.next.offset
	if waiting && d.waitingSince == 0 && d.scan == nil {
		d.waitingSince = now
	}

	switch {
	case d.storing || d.finished:
		return nil, clock.Never
	case d.err != nil && now < d.retryAt:
		return nil, d.retryAt
	case d.err != nil && !d.superseded:
		d.storing = true
		return &d.batch, clock.Never
	case d.scan != nil:
		return d.stepFilling(now, log, c)
	case stopping || d.urgent(upTo, c):
		// The batch begins below, without any time spent on gathering.
	case !waiting:
		return nil, clock.Never
	case now < d.waitingSince.Add(gatherTime):
		return nil, d.waitingSince.Add(gatherTime)
	}
	d.beginLogBatch(log, upTo, c.fragile(), stopping)
	return &d.batch, clock.Never
}

// urgent reports whether the next batch, which would reach upTo, should not wait for more records.
func (d *diskQueue) urgent(upTo cursor, c *config) bool {
	waiting := upTo.offset - d.next.offset
	switch {
	case d.queued.Wipe || d.queued.Complete || len(d.queued.Snapshot) > 0:
		return true
	case waiting == 0:
		return false
	}
	startsEpoch := d.durable.Epoch() < upTo.position.Epoch() // a new primary does not serve until that is stored
	return waiting >= gatherBytes || c.keyspace.Durability == cluster.Sync || startsEpoch
}

// beginLogBatch begins a batch of what is queued and of the log up to a cursor. The batch points into the log.
func (d *diskQueue) beginLogBatch(log *commitLog, upTo cursor, fragile, final bool) {
	runs := d.batch.Log[:0]
	for d.next.offset < upTo.offset {
		run, next := log.read(d.next, upTo)
		runs = append(runs, run)
		d.next = next
	}
	d.beginQueuedBatch(upTo.position, fragile)
	d.batch.Log = runs
	d.batch.Final = final
	d.finished = final
	d.batchSince = d.waitingSince
	d.waitingSince = 0
}

// beginQueuedBatch begins a batch of what is queued.
func (d *diskQueue) beginQueuedBatch(end record.Position, fragile bool) {
	d.beginBatch(d.queued, end)
	d.batch.Fragile = fragile
	d.queued = record.Batch{}
}

// beginBatch makes a batch the one that is under way. Once it is stored, the disk has the log up to end.
func (d *diskQueue) beginBatch(batch record.Batch, end record.Position) {
	d.batch = batch
	d.batchEnd = end
	d.storing = true
	d.superseded = false
}

// finishBatch takes the result of storing the batch.
func (d *diskQueue) finishBatch(now clock.Instant, err error) {
	d.storing = false
	d.err = err
	d.retryAt = now.Add(retryPause)
	if err != nil {
		return
	}
	if !d.superseded {
		d.durable = d.batchEnd
		d.erasing = false
		if d.batch.Complete {
			d.filling = false
		}
	}
	clear(d.batch.Log)
	d.batch.Snapshot = nil
	d.batchSince = 0
}

// diskBehind reports whether the copy is persistent, and new records must wait for its disk.
func (c *core) diskBehind(now clock.Instant) bool {
	return c.persistent() && c.disk.behind(now, c.log.commit)
}

// stepDisk hands the next batch to the host, if one is due.
func (c *Copy) stepDisk(now clock.Instant) (next clock.Instant) {
	var batch *record.Batch
	switch {
	case c.persistent():
		batch, next = c.disk.step(now, &c.log, &c.config, c.stopping)
	case c.disk.erasing:
		batch, next = c.disk.stepErasure(now)
	default:
		return clock.Never
	}
	if batch != nil {
		c.Host.Store(batch)
	}
	return next
}

// Stored takes the result of [Host.Store]. A batch that failed is tried again.
func (c *Copy) Stored(now clock.Instant, err error) { c.disk.finishBatch(now, err) }

// HoldForDisk makes new records wait, as for a disk that is behind. Those that the copy has are still stored.
func (c *Copy) HoldForDisk(held bool) { c.disk.held = held }

// Stopped reports whether the disk has all that it will get after Stop. Err tells whether that was all.
func (c *Copy) Stopped() bool {
	if !c.persistent() {
		return c.stopping
	}
	return c.stopping && !c.disk.storing && (c.disk.finished || c.disk.err != nil)
}
