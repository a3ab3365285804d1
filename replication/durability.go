package replication

import (
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// fillPiece is how many bytes of items one step adds to a batch.
const fillPiece = 128 << 10

// durabilityChange is the state of a disk queue whose shard has begun or ceased to be persistent.
//
// A copy that becomes persistent fills its disk from its own memory, while it goes on serving. The disk gets what a
// secondary gets in a snapshot: items, and between them the records that were applied meanwhile. It is unusable until
// the last of those, and SWAT counts on no disk until the primary has reported that all have the start of the epoch.
//
// A copy that ceases to be persistent wipes its disk. A crash may come first, so SWAT also ignores what disks have
// of a shard without durability.
type durabilityChange struct {
	filling bool    // until the disk has all that memory had when the copy became persistent
	scan    scanner // through that memory; nil once all items are in batches
	erasing bool    // until a disk that is no longer used has been wiped
}

// adoptSettings takes the settings that are in force, and begins to fill or erase the disk if they call for it.
func (c *Copy) adoptSettings(keyspace *cluster.Keyspace) {
	first := c.keyspace.Durability == ""
	usedDisk := c.persistent() || (first && c.Loaded != 0)
	c.keyspace = *keyspace
	switch {
	case usedDisk && !c.persistent():
		c.log.lend(c.disk.next) // a batch may be under way, and nothing will hold the log back for it
		c.disk.beginErasure()
	case !usedDisk && c.persistent() && !first:
		c.disk.restartAt(c.log.applied)
		if !c.void { // a void copy is going to get everything from a primary
			c.disk.beginFilling(c.State.Snapshot())
		}
	}
}

func (d *diskQueue) beginErasure() {
	d.queueWipe()
	d.erasing = true
}

// stepErasure is step for a disk that is only to be wiped.
func (d *diskQueue) stepErasure(now clock.Instant) (store *record.Batch, next clock.Instant) {
	switch {
	case d.storing:
		return nil, clock.Never
	case d.err != nil && now < d.retryAt:
		return nil, d.retryAt
	}
	d.beginBatch(record.Batch{Wipe: true}, 0)
	return &d.batch, clock.Never
}

// restartAt takes a disk into use again, empty, for the records after a cursor.
func (d *diskQueue) restartAt(applied cursor) {
	d.queueWipe()
	d.erasing = false
	d.next = applied
	d.batchSince = 0
}

func (d *diskQueue) beginFilling(scan scanner) {
	d.filling = true
	d.scan = scan
}

// stepFilling adds to the next batch, and begins that batch once it is large enough. No batch is under way.
func (d *diskQueue) stepFilling(
	now clock.Instant,
	log *commitLog,
	c *config,
) (store *record.Batch, next clock.Instant) {
	// The records go first, so that no item is older than a record ahead of it.
	for d.next.offset < log.applied.offset {
		run, after := log.read(d.next, log.applied)
		d.queueSnapshotData(run)
		d.next = after
	}
	var done bool
	d.queued.Snapshot, done = d.scan(d.queued.Snapshot, fillPiece)

	switch {
	case done:
		d.scan = nil
		d.queueCompletion(log.applied.position)
		d.beginQueuedBatch(log.applied.position, c.fragile())
	case len(d.queued.Snapshot) >= gatherBytes:
		d.beginQueuedBatch(0, c.fragile())
	default:
		return nil, now
	}
	return &d.batch, clock.Never
}
