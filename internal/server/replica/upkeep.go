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
	minDiskWindow = 64 << 10
	maxDiskWindow = 1 << 20
	promptDisk    = 200 * time.Millisecond
	// diskMemory is how long a pause in the upkeep may be before the disk has to prove itself again.
	diskMemory = time.Second

	prunePause = time.Millisecond
)

// upkeepLog is the log for the records that no request waits for: expiry, eviction and pruning. It follows them to the
// secondaries and the disk, so that they go only as fast as the slowest of those takes them.
type upkeepLog struct {
	copy *replication.Copy

	step                  stretch // of the present step
	unconfirmed, unstored stretches
	diskWindow            int           // bytes
	loggedAt              clock.Instant // of the last stretch
}

// stretch stands for the upkeep's records of one step.
type stretch struct {
	last  record.Position
	bytes int
	at    clock.Instant
}

type stretches struct {
	queue mem.Queue[stretch]
	bytes int
}

func (s *stretches) push(next stretch) {
	s.queue.Push(next)
	s.bytes += next.bytes
}

func (s *stretches) settle(upTo record.Position) {
	for s.queue.Len() > 0 && s.queue.At(0).last <= upTo {
		s.bytes -= s.queue.Pop().bytes
	}
}

// Append implements shard.Log.
func (l *upkeepLog) Append(r *record.Record) {
	l.copy.Append(r)
	l.step.last = r.Position
	l.step.bytes += r.Size()
}

func (l *upkeepLog) endStep(now clock.Instant) {
	if l.step.bytes == 0 {
		return
	}
	if now.Sub(l.loggedAt) > diskMemory || l.diskWindow == 0 {
		l.diskWindow = minDiskWindow
	}
	l.loggedAt = now
	l.step.at = now
	l.unconfirmed.push(l.step)
	if l.copy.Keyspace().Persistent() {
		l.unstored.push(l.step)
	}
	l.step = stretch{}
}

// hasRoom reports whether upkeep may log more.
func (l *upkeepLog) hasRoom(now clock.Instant) bool {
	if l.unconfirmed.bytes >= maxUnconfirmed { // asking allocates, so it is left until it matters
		l.unconfirmed.settle(l.confirmed())
	}
	return l.unconfirmed.bytes < maxUnconfirmed && l.diskHasRoom(now)
}

func (l *upkeepLog) diskHasRoom(now clock.Instant) bool {
	if l.unstored.bytes == 0 || !l.copy.Keyspace().Persistent() {
		return true
	}
	oldest := *l.unstored.queue.At(0)
	age := now.Sub(oldest.at)
	windowFull := l.unstored.bytes >= l.diskWindow
	if oldest.last > l.copy.Durable() {
		return !windowFull && age < maxUnstoredAge
	}
	switch {
	case age >= maxUnstoredAge:
		l.diskWindow = max(l.diskWindow/2, minDiskWindow)
	case age < promptDisk && windowFull:
		l.diskWindow = min(2*l.diskWindow, maxDiskWindow)
	}
	l.unstored.settle(l.copy.Durable())
	return l.diskHasRoom(now)
}

// confirmed returns how far all secondaries that follow the log have taken it from their rings.
func (l *upkeepLog) confirmed() record.Position {
	var lag uint64
	for _, records := range l.copy.Lags() {
		lag = max(lag, records)
	}
	return l.copy.End() - record.Position(lag)*l.copy.Keyspace().Stride()
}

// mayLog reports whether upkeep can log records now. Each change of that comes with a step.
func (r *Replica) mayLog(now clock.Instant) bool {
	return r.Lease(now) > 0 && !r.Congested(now) && r.upkeepLog.hasRoom(now)
}

// keepUp does a piece of the store's own work, and returns when to call it again.
func (r *Replica) keepUp(now clock.Instant, mayLog bool) clock.Instant {
	if !mayLog {
		return r.Store.Upkeep(now, nil)
	}
	log := &r.upkeepLog
	next := clock.Never
	if r.Shard().Pruning {
		if r.Store.Prune(log) {
			r.Pruned()
		} else {
			next = now.Add(prunePause)
		}
	}
	next = min(next, r.Store.Upkeep(now, log))
	log.endStep(now)
	return next
}
