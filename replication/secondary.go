package replication

import (
	"encoding/binary"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const receivesPerStep = 64

// secondary is the role of a copy that follows a primary, in sync or catching up.
type secondary struct {
	*Copy
	link      Link
	heard     clock.Instant
	lost      bool // the link broke
	accusing  bool
	following bool
	failed    bool // a record did; the rest of this ring is discarded

	beat      beat // the latest
	awaited   beat // the one whose echo counts once its commit point is applied
	ungranted bool
	progress  progress // as last sent
	greeted   bool
	buffer    []byte
}

func (s *secondary) accept(now clock.Instant, link Link) {
	s.hangUp()
	s.link = link
	s.heard = now
	s.lost = false
}

// hangUp revokes the ring and then drains it, whatever the disk's lag.
func (s *secondary) hangUp() {
	if s.link == nil {
		return
	}
	s.link.Revoke()
	s.listen()
	for s.receive() {
	}
	s.link.Close()
	*s = secondary{Copy: s.Copy, heard: s.heard, lost: s.lost, accusing: s.accusing}
}

func (s *secondary) step(now clock.Instant, paused bool) clock.Instant {
	next := now.Add(s.Silence / 4)
	if paused {
		s.heard = now
	}
	if s.link != nil && s.follow(now) {
		next = now
	}
	// A secondary applies what is committed, which under sync is more than a client may see.
	if now < s.readUntil {
		next = min(next, s.readUntil)
	} else {
		next = min(next, s.apply(now, s.commit.position))
	}
	s.noteCurrent()
	if report := s.progress; s.link != nil && s.keyspace.StrictAcks {
		report.applied = s.applied.position
		s.tell(report)
	}

	member, inSync := s.shard.Member(s.Self.Node)
	suspect := s.lost || now.Sub(s.heard) > s.Silence
	if accusing := suspect && inSync && member == s.Self; accusing != s.accusing {
		s.accusing = accusing
		s.changed = true
	}
	if !suspect {
		next = min(next, s.heard.Add(s.Silence+1))
	}
	return next
}

// follow serves the link, and reports whether there may be more to do.
func (s *secondary) follow(now clock.Instant) (more bool) {
	report := s.progress
	// A grant counts from a time read after its beat arrived, which is that of the next step.
	if s.ungranted {
		s.quietUntil = max(s.quietUntil, now.Add(clock.Stretch(s.beat.lease)))
		report.granted = s.beat.sent
		report.lease = s.beat.lease
		report.asked = now
		s.heard = now
		s.ungranted = false
	}
	broken := s.link.Err() != nil
	s.listen()
	for i := 0; !s.failed && s.commit.offset-s.applied.offset <= window && s.diskTakesMore(now); i++ {
		if i == receivesPerStep {
			more = true
			break
		}
		if !s.receive() {
			// The ring is empty, so a record that the primary saw land has been damaged.
			s.failed = s.failed || s.beat.landed > s.log.end.position
			break
		}
	}
	if s.following && s.beat.commit > s.commit.position {
		s.commit = s.log.advance(s.commit, s.beat.commit)
	}
	if broken {
		s.lost = !s.failed // a primary that rolls back hangs up, and dials again
		s.hangUp()
		return true
	}
	s.tell(report)
	return more || s.ungranted
}

// diskTakesMore reports whether the disk lets the copy take records from its ring.
func (s *secondary) diskTakesMore(now clock.Instant) bool {
	if state, _ := s.diskState(); state == cluster.DiskFull && s.beat.flags&flagParks == 0 {
		// The primary of an older release drops this copy from the in-sync set, but goes on sending.
		member, _ := s.shard.Member(s.Self.Node)
		if member != s.Self {
			return false
		}
	}
	return !s.diskBehind(now)
}

func (s *secondary) listen() {
	for message := s.link.ReceiveControl(); message != nil; message = s.link.ReceiveControl() {
		if s.beat.decode(message) {
			s.ungranted = true
			s.owed = max(s.owed, s.beat.landed)
		}
	}
}

// tell sends progress with each grant, and when the disk or the flags have moved.
func (s *secondary) tell(report progress) {
	report.durable = s.disk.durable
	report.flags = 0
	report.version = s.shard.Version
	if s.void {
		report.flags |= flagVoid
	}
	if s.following {
		report.flags |= flagFollowing
	}
	diskState, _ := s.diskState()
	report.flags |= diskFlags(diskState)
	if s.failed {
		report.flags |= flagRollBack
	}
	if report == s.progress && s.greeted {
		return
	}
	report.end = s.log.end.position
	report.commit = s.commit.position
	report.size = 0
	if diskState == cluster.DiskFull {
		report.size = s.dataSize()
	}
	s.progress, s.greeted, s.buffer = report, true, report.append(s.buffer[:0])
	s.link.SendControl(s.buffer)
}

// receive takes one message from the log ring, and reports whether there was one to take.
func (s *secondary) receive() bool {
	if s.failed {
		return false
	}
	message := s.link.ReceiveLog()
	if message == nil {
		return false
	}
	if len(message) < logHeaderSize || !s.handle(message[0], record.Position(binary.LittleEndian.Uint64(message[1:])), message[logHeaderSize:]) {
		s.failed = true
		s.owed = max(s.owed, s.log.end.position+1)
	}
	return true
}

func (s *secondary) handle(kind byte, position record.Position, records []byte) bool {
	switch kind {
	case kindResume:
		at, found := s.log.find(position)
		s.following = found && !s.void && at.offset >= s.commit.offset && len(records) == 8
		if s.following {
			s.log.cut(at)
			// After a rollback, more may have landed in the discarded ring than we know of.
			s.owed = max(s.owed, record.Position(word(records, 0)))
		}
		return s.following
	case kindRecords:
		return s.following && position == s.log.end.position && s.extend(records)
	case kindSnapshotBegin:
		s.following = false
		s.wipe()
		return true
	case kindSnapshotData:
		return s.void && s.install(records)
	case kindSnapshotEnd:
		s.following = s.void
		if s.following {
			s.complete(position)
		}
		return s.following
	}
	return false
}

func (s *secondary) extend(records []byte) bool {
	for len(records) > 0 {
		var err error
		records, err = s.scratch.Decode(records)
		if err != nil || !s.scratch.Position.Follows(s.log.end.position, s.keyspace.Stride()) {
			return false
		}
		s.log.append(&s.scratch)
	}
	return true
}

func (s *secondary) install(records []byte) bool {
	s.applyErr = record.Each(records, s.State.Apply)
	if s.applyErr == nil && s.persistent() {
		s.disk.queued.Snapshot = append(s.disk.queued.Snapshot, records...)
	}
	return s.applyErr == nil
}
