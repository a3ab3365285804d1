package replication

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

const (
	// sendsPerStep bounds how often one step stages messages for one peer.
	sendsPerStep = 4
	// catchUpLag is by how many bytes writes may at first outrun a peer that is catching up, before they are slowed.
	catchUpLag = 32 << 20
	// pacingCredit is how much lost time a paced snapshot may make up for, since timers are late.
	pacingCredit = 10 * time.Millisecond
)

// send writes what a peer lacks into its log ring, as far as that has room, and notes what has landed there.
func (p *peer) send(now clock.Instant, log *commitLog, c *config) (next clock.Instant) {
	wrote := p.link.Flush()
	for range sendsPerStep {
		if p.link.Full() {
			break
		}
		staged := p.stageNext(now, log, c)
		if !staged {
			break
		}
		p.link.Flush()
		wrote = true
	}

	// A ring that takes more is no progress while writers wait for the peer's disk, as they do under sync long before
	// the ring is full.
	holdsUpWriters := p.required && p.reported.confirmed(c) < log.commit.position
	if !holdsUpWriters && (wrote || !p.link.Full()) {
		p.advancedAt = now
	}
	p.stream.noteLanded(p.link)

	switch {
	case wrote:
		return now
	case p.snapshot.scanning() && p.snapshot.nextPieceAt > now:
		return p.snapshot.nextPieceAt
	}
	return clock.Never
}

// stageNext stages the next messages, and reports whether there were any.
func (p *peer) stageNext(now clock.Instant, log *commitLog, c *config) (staged bool) {
	if p.phase == snapshotting {
		return p.stageSnapshot(now, log, c)
	}
	return p.stream.stageRecords(p.link, &log.log)
}

// logStream is how far the log has gone to one peer.
//
//	... in the peer's ring | staged, or on its way | not sent yet |
//	                    landed                   sent            end
type logStream struct {
	sent     cursor              // the records before it have been staged
	landed   cursor              // the records before it are in the peer's ring, or in its log
	inFlight mem.Queue[inFlight] // the messages between landed and sent, oldest first
	// allowedLag is by how many bytes the end of the log may be ahead of sent before writers wait. It counts only while
	// the peer is catching up, since afterwards commits wait for the peer.
	allowedLag uint64
	header     [logHeaderSize]byte // for encoding
}

// inFlight ties a message that is on its way to the place in the log that it reaches.
type inFlight struct {
	mark    uint64 // from Link.SendLog
	reaches cursor
}

// stage hands one message to the link, and returns its mark.
func (s *logStream) stage(link Link, kind byte, position record.Position, body []byte) (mark uint64) {
	putLogHeader(&s.header, kind, position)
	return link.SendLog(s.header[:], body)
}

// stageRecords stages the next run of records, and reports whether there was one.
func (s *logStream) stageRecords(link Link, log *log) (staged bool) {
	if s.sent.offset == log.end.offset {
		return false
	}
	run, next := log.read(s.sent, log.end)
	mark := s.stage(link, kindRecords, s.sent.position, run)
	s.inFlight.Push(inFlight{mark: mark, reaches: next})
	s.sent = next
	s.tightenLag(uint64(len(run)), log.end.offset-next.offset)
	return true
}

// tightenLag lowers the allowed lag by half of the bytes that have just been sent. Writers thus get half of what the
// link carries, and a peer on a slow link still comes close enough to join the in-sync set.
func (s *logStream) tightenLag(sent, unsent uint64) {
	if unsent == 0 {
		s.allowedLag = backlog
		return
	}
	const floor = joinLag / 2
	lag := min(s.allowedLag, unsent+backlog)
	s.allowedLag = max(lag, floor+sent/2) - sent/2
}

// outrunBy reports whether a log that ends there is further ahead of the stream than is allowed.
func (s *logStream) outrunBy(end cursor) bool { return end.offset-s.sent.offset > s.allowedLag }

// noteLanded moves landed past the messages that the link has delivered.
func (s *logStream) noteLanded(link Link) {
	if s.inFlight.Len() == 0 {
		return
	}
	mark := link.Landed()
	for s.inFlight.Len() > 0 && s.inFlight.At(0).mark <= mark {
		s.landed = s.inFlight.Pop().reaches
	}
}

func (s *logStream) forgetInFlight() { s.inFlight = mem.Queue[inFlight]{} }

// snapshotStream is the walk through the primary's items for one peer, which goes on while writes are applied.
type snapshotStream struct {
	scan        scanner       // nil once all items have been staged
	piece       []byte        // the latest items from scan; its memory is used again
	nextPieceAt clock.Instant // the earliest time for the next piece, if the snapshot is paced
	wholeAt     cursor        // the applied point when the scan ended; with the log up to there, the snapshot is whole
}

func (s *snapshotStream) scanning() bool { return s.scan != nil }

func (s *snapshotStream) endScan() {
	s.scan = nil
	s.piece = nil
}

// pace puts the next piece off for as long as the latest one takes at a rate of bytes a second.
func (s *snapshotStream) pace(now clock.Instant, rate uint64) {
	from := max(s.nextPieceAt, now.Add(-pacingCredit))
	takes := time.Duration(uint64(len(s.piece)) * uint64(time.Second) / rate)
	s.nextPieceAt = from.Add(takes)
}

// stageSnapshot takes turns between items and the records that were applied meanwhile. It sends no record before that
// is applied, so an item is never older than a record ahead of it in the stream.
func (p *peer) stageSnapshot(now clock.Instant, log *commitLog, c *config) (staged bool) {
	if p.stream.sent.offset < log.applied.offset {
		p.stageAppliedRecords(log)
		staged = true
	}
	if p.snapshot.scanning() && now >= p.snapshot.nextPieceAt {
		p.stageItems(now, log.applied, c)
		staged = true
	}
	if !p.snapshot.scanning() && p.stream.sent.offset >= p.snapshot.wholeAt.offset {
		p.finishSnapshot()
		staged = true
	}
	return staged
}

func (p *peer) stageAppliedRecords(log *commitLog) {
	run, next := log.read(p.stream.sent, log.applied)
	p.stream.stage(p.link, kindSnapshotData, 0, run)
	p.stream.sent = next
	p.reported.end = next.position // a snapshot that fails starts afresh, so these are never sent again
}

func (p *peer) stageItems(now clock.Instant, applied cursor, c *config) {
	piece, done := p.snapshot.scan(p.snapshot.piece[:0], chunkSize)
	p.snapshot.piece = piece
	p.stream.stage(p.link, kindSnapshotData, 0, piece)
	// Only moves and splits are paced. A copy that returns is needed, and goes as fast as it can.
	if p.Node == c.shard.Move.To || p.twin {
		p.snapshot.pace(now, c.moveRate)
	}
	if done {
		p.snapshot.endScan()
		p.snapshot.wholeAt = applied
	}
}

// finishSnapshot tells the peer which position its memory now stands for, and goes on with the log from there.
func (p *peer) finishSnapshot() {
	at := p.stream.sent
	mark := p.stream.stage(p.link, kindSnapshotEnd, at.position, nil)
	p.stream.inFlight.Push(inFlight{mark: mark, reaches: at})
	p.phase = streaming
}
