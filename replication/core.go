package replication

import (
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// core is what a copy has in every role, and keeps from one role to the next. The role of the moment works on it.
type core struct {
	config
	log        commitLog
	disk       diskQueue
	nodeDisk   diskCondition // as told by SetDisk
	pastLeases pastLeases

	// void is set while memory holds only part of a snapshot, and so stands for no position.
	void bool
	// sizeBeforeWipe is how much data the copy had before it became void. It is 0 unless the copy is void.
	sizeBeforeWipe uint64
	// mustReach is a position that the primary may count as landed here. If the log ends before it, the copy has
	// dropped a record that may be committed, and tells an election so.
	mustReach record.Position
	// currentAt is a time, on this copy's clock, such that every write acknowledged before it is visible here. It is 0
	// if no such time is known. See Copy.Age.
	currentAt clock.Instant
	// reportChanged is set when Copy.Report may have something new to say.
	reportChanged bool
}

// restartLog empties the log, which goes on after a position.
func (c *core) restartLog(at record.Position) {
	c.log.restart(at)
	c.disk.next = c.log.end
}

// wipe drops everything, ahead of a snapshot. The copy is void until complete is called.
func (c *core) wipe(state State) {
	c.sizeBeforeWipe = c.dataSize(state)
	state.Reset()
	c.restartLog(0)
	c.log.applyErr = nil
	c.void = true
	c.mustReach = 0
	c.currentAt = 0
	c.disk.queueWipe()
}

// complete declares that memory now stands for a position.
func (c *core) complete(at record.Position) {
	c.restartLog(at)
	c.void = false
	c.sizeBeforeWipe = 0
	c.disk.queueCompletion(at)
}

// dataSize returns how much data the copy has. During a snapshot that is at least what it had before, since its disk
// had room for as much.
func (c *core) dataSize(state State) uint64 {
	sized, ok := state.(sizedState)
	if !ok {
		return 0
	}
	return max(sized.SnapshotBytes(), c.sizeBeforeWipe)
}

// propose gives a record of the primary the next position, and logs it.
func (c *core) propose(r *record.Record) {
	r.Position = c.log.end.position + c.keyspace.Stride()
	c.log.append(r)
}

// config is what the cluster has decided about a shard, as far as this copy has seen.
type config struct {
	shard    cluster.Shard
	keyspace cluster.Keyspace // with the durability and the lease that are in force for this shard
	moveRate uint64           // in bytes a second, for the snapshots of moves and splits
}

// everything is later than every position.
const everything = ^record.Position(0)

// epochStart returns the position of the record with which the primary starts its epoch.
func (c *config) epochStart() record.Position { return record.Start(c.shard.Epoch) }

// assuredTerms has the longest lease that may still be running, of this epoch or of an earlier one.
func (c *config) assuredTerms() cluster.Terms { return c.shard.Assured(&c.keyspace) }

func (c *config) persistent() bool { return c.keyspace.Persistent() }

// fragile reports whether only a clean stop leaves the disk usable: a cache must not bring back old values.
func (c *config) fragile() bool {
	return c.keyspace.Mode == cluster.Cache && c.keyspace.Durability == cluster.Async
}

// hasMinCopies reports whether the in-sync set is large enough for writes.
func (c *config) hasMinCopies() bool { return len(c.shard.InSync) >= c.keyspace.MinCopies }

// waitsBeyondCommit reports whether a committed record must also be stored, or applied by the secondaries, before
// the primary makes it visible.
func (c *config) waitsBeyondCommit() bool {
	return c.keyspace.Durability == cluster.Sync || c.keyspace.StrictAcks
}

// confirmedBy returns how far committed records may become visible, judging by one copy that has stored and applied
// the log up to these positions. Unless waitsBeyondCommit, neither position sets a limit.
func (c *config) confirmedBy(durable, applied record.Position) record.Position {
	if c.keyspace.Durability != cluster.Sync {
		durable = everything
	}
	if !c.keyspace.StrictAcks {
		applied = everything
	}
	return min(durable, applied)
}
