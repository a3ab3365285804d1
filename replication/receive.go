package replication

import (
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// receivesPerStep bounds the messages that one step takes from the log ring.
const receivesPerStep = 64

// receiveLog takes messages from the log ring while the copy has room for them, and reports whether it has left some
// for the next step. A ring that is left to fill up is what slows the primary's writers.
func (s *secondary) receiveLog(now clock.Instant) (more bool) {
	for count := 0; !s.discarding && s.hasRoom(now); count++ {
		if count == receivesPerStep {
			return true
		}
		message := s.link.ReceiveLog()
		if message == nil {
			// If the ring is empty without a record that the primary saw land, that record has been damaged.
			s.discarding = s.heartbeat.landed > s.log.end.position
			break
		}
		s.receiveMessage(message)
	}
	return false
}

// drainLogRing takes all messages from the log ring, whether the copy has room or not.
func (s *secondary) drainLogRing() {
	for !s.discarding {
		message := s.link.ReceiveLog()
		if message == nil {
			return
		}
		s.receiveMessage(message)
	}
}

// hasRoom reports whether memory and the disk have kept up well enough for the copy to take more records.
func (s *secondary) hasRoom(now clock.Instant) bool {
	if s.log.commit.offset-s.log.applied.offset > maxUnapplied {
		return false
	}
	if s.diskCondition().state == cluster.DiskFull && s.heartbeat.flags&flagParks == 0 {
		// The primary of an older release drops this copy from the in-sync set, but goes on sending.
		member, _ := s.shard.Member(s.Self.Node)
		if member != s.Self {
			return false
		}
	}
	return !s.diskBehind(now)
}

// receiveMessage acts on one message of the log ring. If the message is bad, the rest of the ring is discarded.
func (s *secondary) receiveMessage(message []byte) {
	kind, position, body, ok := splitLogMessage(message)
	if ok {
		ok = s.handle(kind, position, body)
	}
	if !ok {
		s.discarding = true
		s.mustReach = max(s.mustReach, s.log.end.position+1) // the message has landed, so the primary counts on it
	}
}

// handle reports whether the message was well formed, came in its turn, and could be acted on.
func (s *secondary) handle(kind byte, position record.Position, body []byte) (ok bool) {
	switch kind {
	case kindResume:
		return s.resume(position, body)
	case kindRecords:
		return s.appendRecords(position, body)
	case kindSnapshotBegin:
		s.beginSnapshot()
		return true
	case kindSnapshotData:
		return s.installSnapshotData(body)
	case kindSnapshotEnd:
		return s.finishSnapshot(position)
	}
	return false
}

// resume cuts the log off after a position that the primary's log has too. It never cuts off a committed record.
func (s *secondary) resume(position record.Position, body []byte) (ok bool) {
	at, found := s.log.find(position)
	s.following = found && !s.void && at.offset >= s.log.commit.offset && len(body) == wordSize
	if !s.following {
		return false
	}
	s.log.cut(at)
	// After a rollback, more may have landed in the discarded ring than this copy knows of.
	primaryCommit := record.Position(word(body, 0))
	s.mustReach = max(s.mustReach, primaryCommit)
	return true
}

// appendRecords logs the records that follow a position, as long as they leave no gap.
func (s *secondary) appendRecords(after record.Position, records []byte) (ok bool) {
	if !s.following || after != s.log.end.position {
		return false
	}
	var received record.Record
	for len(records) > 0 {
		rest, err := received.Decode(records)
		if err != nil || !received.Position.Follows(s.log.end.position, s.keyspace.Stride()) {
			return false
		}
		s.log.append(&received)
		records = rest
	}
	return true
}

func (s *secondary) beginSnapshot() {
	s.following = false
	s.wipe(s.State)
}

// installSnapshotData applies a piece of a snapshot at once, and passes it on to the disk. It bypasses the log.
func (s *secondary) installSnapshotData(records []byte) (ok bool) {
	if !s.void {
		return false
	}
	s.log.applyErr = record.Each(records, s.State.Apply)
	if s.log.applyErr != nil {
		return false
	}
	if s.persistent() {
		s.disk.queueSnapshotData(records)
	}
	return true
}

func (s *secondary) finishSnapshot(at record.Position) (ok bool) {
	s.following = s.void
	if !s.following {
		return false
	}
	s.complete(at)
	return true
}
