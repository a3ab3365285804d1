package replica

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/mem"
	"github.com/hydradb/hydradb/replication"
)

// Upkeep waits long before writers would have to, since it stops at a fraction of each of the limits that hold them.
const (
	// maxUnconfirmed is a quarter of a secondary's ring, and twice what makes the primary ask for its progress.
	maxUnconfirmed = 256 << 10
	// maxUnstoredAge is under half of the time by which the disk may lag.
	maxUnstoredAge = 300 * time.Millisecond
	// What may wait for the disk starts small, and doubles each time that the disk takes it promptly. It ends at a
	// quarter of the bytes by which the disk may lag.
	minDiskAllowance = 64 << 10
	maxDiskAllowance = 1 << 20
	// promptDisk is the time within which a disk counts as prompt.
	promptDisk = 200 * time.Millisecond
	// diskAllowanceLife is how long a pause in the upkeep may be before the allowance starts small again.
	diskAllowanceLife = time.Second
)

// prunePause is the time between two batches of pruning.
const prunePause = time.Millisecond

// upkeep does a piece of the store's own work, and returns when to call it again.
func (r *Replica) upkeep(now clock.Instant, mayLog bool) clock.Instant {
	if !mayLog {
		return r.Store.Upkeep(now, nil)
	}
	log := &r.upkeepLog
	next := clock.Never
	if r.Shard().Pruning {
		done := r.Store.Prune(log)
		if done {
			r.Pruned()
		} else {
			next = now.Add(prunePause)
		}
	}
	next = min(next, r.Store.Upkeep(now, log))
	log.endStep(now)
	return next
}

// upkeepLog is the log for the records that no request waits for: expiry, eviction and pruning. It follows them to the
// secondaries and the disk, so that they go only as fast as the slowest of those takes them.
type upkeepLog struct {
	copy *replication.Copy

	current     batch      // the records of the present step
	unconfirmed batchQueue // what some secondary may have yet to take from its ring
	disk        diskPacer
}

// Append implements shard.Log.
func (l *upkeepLog) Append(r *record.Record) {
	l.copy.Append(r)
	l.current.last = r.Position
	l.current.bytes += r.Size()
}

// endStep begins to follow the records of the present step.
func (l *upkeepLog) endStep(now clock.Instant) {
	if l.current.bytes == 0 {
		return
	}
	l.current.loggedAt = now
	l.unconfirmed.push(l.current)
	l.disk.noteActivity(now)
	if l.copy.Keyspace().Persistent() {
		l.disk.unstored.push(l.current)
	}
	l.current = batch{}
}

// hasRoom reports whether upkeep may log records now. Whatever changes the answer also causes a step.
func (l *upkeepLog) hasRoom(now clock.Instant) bool {
	if l.copy.Lease(now) <= 0 || l.copy.Congested(now) {
		return false
	}
	if l.unconfirmed.bytes >= maxUnconfirmed { // asking the copy allocates, so that is left until it matters
		l.unconfirmed.dropUpTo(l.confirmed())
	}
	if l.unconfirmed.bytes >= maxUnconfirmed {
		return false
	}
	if !l.copy.Keyspace().Persistent() {
		return true
	}
	l.disk.noteStored(now, l.copy.Durable())
	return l.disk.hasRoom(now)
}

// confirmed returns how far all secondaries that follow the log have taken it from their rings.
func (l *upkeepLog) confirmed() record.Position {
	var lag uint64
	for _, records := range l.copy.Lags() {
		lag = max(lag, records)
	}
	return l.copy.End() - record.Position(lag)*l.copy.Keyspace().Stride()
}

// diskPacer bounds the upkeep's records that wait for the disk, by bytes and by age. It learns the disk's speed much as
// TCP's slow start learns that of a link.
type diskPacer struct {
	unstored  batchQueue
	allowance int           // how many bytes may be unstored; 0 before the first batch
	activeAt  clock.Instant // when the last batch was logged
}

// noteActivity starts with a small allowance after a pause, in which the disk's speed may have changed.
func (p *diskPacer) noteActivity(now clock.Instant) {
	if p.allowance == 0 || now.Sub(p.activeAt) > diskAllowanceLife {
		p.allowance = minDiskAllowance
	}
	p.activeAt = now
}

// noteStored drops the batches that the disk has, and adjusts the allowance by how long the oldest of them took.
func (p *diskPacer) noteStored(now clock.Instant, durable record.Position) {
	if p.unstored.bytes == 0 || p.unstored.oldest().last > durable {
		return
	}
	took := now.Sub(p.unstored.oldest().loggedAt)
	switch {
	case took >= maxUnstoredAge:
		p.allowance = max(p.allowance/2, minDiskAllowance)
	case took < promptDisk && p.unstored.bytes >= p.allowance:
		p.allowance = min(2*p.allowance, maxDiskAllowance)
	}
	p.unstored.dropUpTo(durable)
}

func (p *diskPacer) hasRoom(now clock.Instant) bool {
	if p.unstored.bytes == 0 {
		return true
	}
	age := now.Sub(p.unstored.oldest().loggedAt)
	return p.unstored.bytes < p.allowance && age < maxUnstoredAge
}

// batch stands for the records that the upkeep has logged in one step.
type batch struct {
	last     record.Position
	bytes    int
	loggedAt clock.Instant
}

// batchQueue holds batches in the order of the log.
type batchQueue struct {
	queue mem.Queue[batch]
	bytes int // the size of them all
}

func (q *batchQueue) oldest() *batch { return q.queue.At(0) }

func (q *batchQueue) push(b batch) {
	q.queue.Push(b)
	q.bytes += b.bytes
}

// dropUpTo drops the batches that end at or before a position.
func (q *batchQueue) dropUpTo(position record.Position) {
	for q.queue.Len() > 0 && q.oldest().last <= position {
		dropped := q.queue.Pop()
		q.bytes -= dropped.bytes
	}
}
