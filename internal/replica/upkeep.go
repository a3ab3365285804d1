package replica

import (
	"time"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/fifo"
	"github.com/hydradb/hydradb/internal/record"
	"github.com/hydradb/hydradb/replication"
)

// Upkeep waits long before writers would have to, since it stops at a fraction of each of the limits that hold them.
const (
	// maxUnconfirmed is a quarter of a secondary's ring, and twice what makes the primary ask for its progress.
	maxUnconfirmed = 256 << 10
	// These are a quarter of the bytes, and under half of the time, by which the disk may lag.
	maxUnstored    = 1 << 20
	maxUnstoredAge = 300 * time.Millisecond

	prunePause = time.Millisecond
)

// upkeepLog is the log for the records that no request waits for: expiry, eviction and pruning. It follows them to the
// secondaries and the disk, so that they go only as fast as the slowest of those takes them.
type upkeepLog struct {
	copy *replication.Copy

	step                  stretch // of the present step
	unconfirmed, unstored stretches
}

// stretch stands for the upkeep's records of one step.
type stretch struct {
	last  record.Position
	bytes int
	at    clock.Instant
}

type stretches struct {
	queue fifo.Queue[stretch]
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
	l.unstored.settle(l.copy.Durable())
	if l.unstored.bytes == 0 {
		return true
	}
	return l.unstored.bytes < maxUnstored && now.Sub(l.unstored.queue.At(0).at) < maxUnstoredAge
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
