package replication

import (
	"encoding/binary"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/mem"
)

const (
	firstRedial  = 5 * time.Millisecond
	lastRedial   = 500 * time.Millisecond
	sendsPerStep = 4
	moveCredit   = 10 * time.Millisecond
	// catchUpLag is how far writes may outrun a copy that is catching up, before they are slowed.
	catchUpLag = 32 << 20
	// maxSnapshotPause bounds the pause after snapshots that a peer could not take.
	maxSnapshotPause = time.Minute
)

type phase uint8

const (
	unlinked phase = iota
	parked         // it gets only heartbeats, until its disk can take more
	greeting       // waiting to hear where its log ends
	snapshotting
	streaming
)

// peer is a secondary as its primary sees it.
type peer struct {
	Peer
	membership

	link          Link
	phase         phase
	dialing       bool
	redialAt      clock.Instant
	redialPause   time.Duration
	snapshotPause time.Duration // after the next snapshot that fails
	broken        bool          // its last link failed
	heard         clock.Instant // when it last said something
	moved         clock.Instant // when it last made progress, or had none to make

	sent, landed cursor
	marks        mem.Queue[mark]
	header       [logHeaderSize]byte
	allowance    uint64 // the lag at which writers wait for it, while it is not required

	scan    func([]byte, int) ([]byte, bool) // nil once all items have been sent
	scanEnd cursor                           // the snapshot is whole once the log has been sent up to here
	piece   []byte
	pieceAt clock.Instant // when the next may go

	following    bool
	has, durable record.Position // as it has reported; we keep the log after has, to resend it
	applied      record.Position
	version      int32 // of the configuration that it has seen
	grantedUntil clock.Instant
	asked, echo  clock.Instant // on its clock; the latter was heard before this step's time was read

	diskState cluster.DiskState
	diskKnown bool   // it has told diskState
	dataSize  uint64 // while its disk is full
	folder    string // its data folder, for errors
}

// mark ties a message that is on its way to the place in the log that it reaches.
type mark struct {
	mark  uint64
	reach cursor
}

func (peer *peer) hangUp() {
	if peer.link != nil {
		peer.link.Close()
	}
	peer.link = nil
	peer.phase = unlinked
	peer.following = false
	peer.marks = mem.Queue[mark]{}
	peer.scan = nil
	peer.piece = nil
}

// fail drops the link and plans the next. A broken peer is reported until that works.
func (peer *peer) fail(now clock.Instant, broken bool) {
	peer.hangUp()
	peer.broken = peer.broken || broken
	peer.redialPause = min(max(2*peer.redialPause, firstRedial), lastRedial)
	peer.redialAt = now.Add(peer.redialPause)
}

// putOffSnapshot spaces snapshots that keep failing. The peer most likely lacks the memory, and would be filled up to
// its limit again and again.
func (peer *peer) putOffSnapshot(now clock.Instant) {
	peer.redialAt = max(peer.redialAt, now.Add(peer.snapshotPause))
	peer.snapshotPause = min(max(4*peer.snapshotPause, time.Second), maxSnapshotPause)
}

func (p *primary) dialed(now clock.Instant, to Peer, link Link) (taken bool) {
	for _, peer := range p.peers {
		if peer.Peer != to || !peer.dialing {
			continue
		}
		peer.dialing = false
		if link == nil {
			peer.fail(now, false) // it may not have seen this epoch yet
		} else {
			peer.link = link
			peer.phase = greeting
			peer.moved = now
		}
		return true
	}
	return false
}

// serve talks to one peer.
func (p *primary) serve(now clock.Instant, peer *peer) clock.Instant {
	if peer.link != nil {
		p.listen(now, peer)
	}
	if peer.link == nil {
		if !peer.dialing && now >= peer.redialAt {
			peer.dialing = true
			p.Host.Dial(peer.Peer, p.shard.Epoch)
		}
		if peer.dialing {
			return clock.Never
		}
		return peer.redialAt
	}
	if peer.phase <= greeting {
		return clock.Never
	}

	wrote := peer.link.Flush()
	for i := 0; i < sendsPerStep && !peer.link.Full() && p.sendNext(now, peer); i++ {
		peer.link.Flush()
		wrote = true
	}
	// Under sync, writers wait for its disk long before its ring is full.
	awaited := peer.required && p.confirmed(peer.durable, peer.applied) < p.commit.position
	if !awaited && (wrote || !peer.link.Full()) {
		peer.moved = now
	}
	if peer.marks.Len() > 0 {
		for landed := peer.link.Landed(); peer.marks.Len() > 0 && peer.marks.At(0).mark <= landed; {
			peer.landed = peer.marks.Pop().reach
		}
	}
	if wrote {
		return now
	}
	if peer.scan != nil && peer.pieceAt > now {
		return peer.pieceAt
	}
	return clock.Never
}

func (p *primary) listen(now clock.Instant, peer *peer) {
	var m progress
	for message := peer.link.ReceiveControl(); message != nil; message = peer.link.ReceiveControl() {
		if !m.decode(message) {
			peer.fail(now, true)
			return
		}
		p.hearDisk(now, peer, &m)
		if peer.phase <= greeting && !p.greet(now, peer, &m) {
			peer.fail(now, true)
			return
		}
		if m.flags&flagRollBack != 0 {
			peer.fail(now, peer.redialPause == lastRedial) // resending has not helped
			if m.flags&flagVoid != 0 {
				peer.putOffSnapshot(now)
			}
			return
		}
		peer.heard = now
		peer.version = m.version
		peer.asked = m.asked
		if m.lease > 0 {
			peer.grantedUntil = max(peer.grantedUntil, m.granted.Add(m.lease))
		}
		if m.flags&flagFollowing != 0 && peer.phase == streaming {
			if m.end > peer.has {
				peer.has = m.end
				peer.redialPause = 0
			}
			peer.snapshotPause = 0
			if p.confirmed(m.durable, m.applied) > p.confirmed(peer.durable, peer.applied) {
				peer.moved = now
			}
			peer.following = true
			peer.durable = m.durable
			peer.applied = m.applied
		}
	}
	if peer.link.Err() != nil {
		// One that has not greeted us has turned the link down, as it does until it has seen this epoch.
		peer.fail(now, peer.phase > greeting)
	}
}

// greet starts the stream where the peer's log ends, where it agrees with ours, or with a snapshot. A peer whose disk
// can take neither is parked, and each further message of it is another greeting.
func (p *primary) greet(now clock.Instant, peer *peer, m *progress) bool {
	if !p.mayCatchUp(peer) {
		peer.phase = parked
		peer.landed = cursor{}
		peer.required = false
		return true
	}
	from, found := p.log.find(m.end)
	if !found {
		from, found = p.log.find(m.commit)
	}
	if p.snapshotRelieves(peer) {
		found = false // the log would add to its disk, where a snapshot starts by emptying it
	}
	// Under direct SET the log is whole only from a snapshot on, and for as long as its receiver stays.
	if found && m.flags&flagVoid == 0 && (!p.keyspace.DirectSet || peer.inSync || peer.proposed) {
		peer.phase = streaming
		peer.landed = from
		peer.send(kindResume, from.position, appendWords(nil, uint64(p.commit.position)))
	} else {
		if peer.inSync || peer.proposed {
			return false // a copy that may be promoted is never wiped
		}
		from = p.applied
		peer.phase, peer.landed, peer.required, peer.scan = snapshotting, cursor{}, false, p.State.Snapshot()
		peer.send(kindSnapshotBegin, 0, nil)
	}
	peer.sent = from
	peer.has = from.position
	peer.durable = 0
	peer.applied = 0
	peer.allowance = catchUpLag
	peer.broken = false
	peer.moved = now
	p.beat(now, peer)
	return true
}

func (peer *peer) send(kind byte, position record.Position, records []byte) uint64 {
	peer.header[0] = kind
	binary.LittleEndian.PutUint64(peer.header[1:], uint64(position))
	return peer.link.SendLog(peer.header[:], records)
}

// sendNext stages the next messages, and reports whether there were any.
func (p *primary) sendNext(now clock.Instant, peer *peer) bool {
	if peer.phase == snapshotting {
		return p.sendSnapshot(now, peer)
	}
	if peer.sent.offset == p.log.end.offset {
		return false
	}
	run, next := p.log.read(peer.sent, p.log.end)
	peer.marks.Push(mark{peer.send(kindRecords, peer.sent.position, run), next})
	peer.sent = next
	// Writers get half of what the link carries, so a copy on a slow link still catches up.
	lag := min(peer.allowance, p.log.end.offset-next.offset+backlog)
	peer.allowance = max(lag, joinLag/2+uint64(len(run)/2)) - uint64(len(run)/2)
	if next.offset == p.log.end.offset {
		peer.allowance = backlog
	}
	return true
}

// sendSnapshot takes turns between items and the records applied meanwhile. It sends no record before it
// is applied, so an item is never older than a record ahead of it in the stream.
func (p *primary) sendSnapshot(now clock.Instant, peer *peer) (sent bool) {
	sent = peer.sent.offset < p.applied.offset
	if sent {
		var run []byte
		run, peer.sent = p.log.read(peer.sent, p.applied)
		peer.send(kindSnapshotData, 0, run)
		peer.has = peer.sent.position
	}
	if peer.scan != nil && now >= peer.pieceAt {
		var done bool
		peer.piece, done = peer.scan(peer.piece[:0], chunkSize)
		peer.send(kindSnapshotData, 0, peer.piece)
		// A copy that returns is needed, and goes as fast as it can. Timers are late, hence the credit.
		sent = true
		if peer.Node == p.shard.Move.To || peer.Shard != p.shard.ID {
			peer.pieceAt = max(peer.pieceAt, now.Add(-moveCredit)).Add(time.Duration(uint64(len(peer.piece)) * uint64(time.Second) / p.moveRate))
		}
		if done {
			peer.scan = nil
			peer.piece = nil
			peer.scanEnd = p.applied
		}
	}
	if peer.scan == nil && peer.sent.offset >= peer.scanEnd.offset {
		peer.marks.Push(mark{peer.send(kindSnapshotEnd, peer.sent.position, nil), peer.sent})
		peer.phase = streaming
		sent = true
	}
	return sent
}
