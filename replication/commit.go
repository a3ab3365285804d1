package replication

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// maxUnapplied is how many bytes of records may wait to be applied before the copy takes no more.
	maxUnapplied = 4 << 20
	// applyPerStep bounds the records that one step applies.
	applyPerStep = 512
	// retryPause is the time between two attempts to apply a record, or to store a batch.
	retryPause = 100 * time.Millisecond
)

// commitLog is the log together with the two points that move along it:
//
//	... visible in memory | committed | may yet be cut off |
//	                   applied     commit                 end
type commitLog struct {
	log
	commit   cursor        // the records before it have landed at every copy in sync, and are never cut off
	applied  cursor        // the records before it are visible in memory
	applyErr error         // why the latest record, or piece of a snapshot, could not be applied
	decoded  record.Record // the record that is being applied; it is a field so that it costs no allocation
}

// restart empties the log, which goes on after a position.
func (l *commitLog) restart(at record.Position) {
	l.reset(at)
	l.commit = l.end
	l.applied = l.end
}

// maybeCommit moves the commit point to a cursor, unless it is there or further already.
func (l *commitLog) maybeCommit(to cursor) {
	if to.offset > l.commit.offset {
		l.commit = to
	}
}

// maybeCommitUpTo commits the records up to a position, as far as the log has them.
func (l *commitLog) maybeCommitUpTo(position record.Position) {
	if position > l.commit.position {
		l.commit = l.advance(l.commit, position)
	}
}

// apply makes committed records visible, up to a position, and returns when to try the rest.
func (l *commitLog) apply(now clock.Instant, state State, upTo record.Position, prefetch bool) (next clock.Instant) {
	var run []byte
	r := &l.decoded
	for count := 0; l.applied.offset < l.commit.offset; count++ {
		if len(run) == 0 {
			run, _ = l.read(l.applied, l.commit)
		}
		if prefetch && count%record.LookAhead == 0 {
			state.Prefetch(run)
		}
		run, _ = r.Decode(run) // it was checked when it entered the log
		if r.Position > upTo {
			break
		}
		if count == applyPerStep {
			return now
		}
		l.applyErr = state.Apply(r)
		if l.applyErr != nil {
			return now.Add(retryPause)
		}
		l.applied = l.applied.after(r.Size(), r.Position)
	}
	// These would keep a chunk of the log alive after it has been trimmed.
	r.Key = nil
	r.Value = nil
	return clock.Never
}
