package replication

import (
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// This file holds what a copy does when its shard begins or ceases to be persistent.
//
// A copy that becomes persistent fills its disk from its own memory, while it goes on serving. The disk gets what a
// secondary gets in a snapshot: items, and between them the records that were applied meanwhile. It is unusable until
// the last of those, and SWAT counts on no disk until the primary has reported that all have the start of the epoch.
//
// A copy that ceases to be persistent wipes its disk. A crash may come first, so SWAT also ignores what disks have
// of a shard without durability.

// fillPiece is how many bytes of items one step adds to a batch.
const fillPiece = 128 << 10

// adopt takes the settings that are in force.
func (c *Copy) adopt(keyspace *cluster.Keyspace) {
	first := c.keyspace.Durability == ""
	usedDisk := c.persistent() || (first && c.Loaded != 0)
	c.keyspace = *keyspace
	switch {
	case usedDisk && !c.persistent():
		c.beginErasure()
	case !usedDisk && c.persistent() && !first:
		c.beginFilling()
	}
}

func (c *Copy) beginErasure() {
	c.log.lend(c.disk.next) // a batch may be under way, and nothing will hold the log back for it
	c.disk.wipe()
	c.disk.erasing = true
}

func (c *Copy) stepErasure(now clock.Instant) clock.Instant {
	d := &c.disk
	switch {
	case d.busy:
	case d.err != nil && now < d.retryAt:
		return d.retryAt
	default:
		d.batch = record.Batch{Wipe: true}
		d.batchEnd = 0
		d.busy = true
		d.outdated = false
		c.Host.Store(&d.batch)
	}
	return clock.Never
}

func (c *Copy) beginFilling() {
	d := &c.disk
	d.wipe()
	d.erasing = false
	d.next = c.applied
	d.batchSince = 0
	if !c.void { // else a primary is going to send all that it has
		d.filling = true
		d.scan = c.State.Snapshot()
	}
}

// stepFilling adds to the next batch, and stores it once it is large enough. No batch is under way.
func (c *Copy) stepFilling(now clock.Instant) clock.Instant {
	d := &c.disk
	// The records go first, so that no item is older than a record ahead of it.
	for d.next.offset < c.applied.offset {
		var run []byte
		run, d.next = c.log.read(d.next, c.applied)
		d.queued.Snapshot = append(d.queued.Snapshot, run...)
	}
	var done bool
	d.queued.Snapshot, done = d.scan(d.queued.Snapshot, fillPiece)
	if !done && len(d.queued.Snapshot) < gatherBytes {
		return now
	}
	d.batchEnd = 0
	if done {
		d.scan = nil
		d.complete(c.applied.position)
		d.batchEnd = c.applied.position
	}
	d.batch = d.queued
	d.queued = record.Batch{}
	d.batch.Fragile = c.fragile()
	d.busy = true
	d.outdated = false
	c.Host.Store(&d.batch)
	return clock.Never
}

// fragile reports whether only a clean stop leaves the disk usable: a cache must not bring back old values.
func (c *Copy) fragile() bool {
	return c.keyspace.Mode == cluster.Cache && c.keyspace.Durability == cluster.Async
}
