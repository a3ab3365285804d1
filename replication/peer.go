package replication

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// The pause before a peer is dialed again doubles from the first of these to the second.
	minRedialPause = 5 * time.Millisecond
	maxRedialPause = 500 * time.Millisecond
	// The pause after snapshots that a peer could not take grows fourfold, from the first of these to the second.
	minSnapshotPause = time.Second
	maxSnapshotPause = time.Minute
	// stallSilences is for how many silences a peer that answers may make no progress.
	stallSilences = 4
)

// phase is how far a primary has come with a peer. From every phase, the loss of the link leads back to unlinked.
//
//	unlinked ──▶ handshaking ──┬──────────────────────┬──▶ streaming
//	                  │        ├──▶ snapshotting ─────┘
//	                  ▼        │
//	               parked ─────┘
type phase uint8

const (
	unlinked     phase = iota // there is no link, and the peer is dialed
	handshaking               // the primary waits to hear where the peer's log ends
	parked                    // the peer gets only heartbeats, until its disk can take more
	snapshotting              // the peer gets a snapshot
	streaming                 // the peer gets each record as it is logged
)

// peer is a secondary as its primary sees it. Its times are on the primary's clock, unless they say otherwise.
type peer struct {
	Peer
	membership
	// twin is set if the peer follows this log for the other half of a split.
	twin bool

	phase  phase
	link   Link // nil while the peer is unlinked
	dialer dialer
	// broken is set from the failure of a link until the next handshake succeeds. Meanwhile the primary does not want
	// the peer in the in-sync set.
	broken bool
	// heardAt is when the peer last sent its progress.
	heardAt clock.Instant
	// advancedAt is when the peer last made progress, or had none to make.
	advancedAt clock.Instant

	stream   logStream
	snapshot snapshotStream
	reported peerProgress
	disk     peerDisk

	// grantedUntil is the end of the serving lease that the peer has granted.
	grantedUntil clock.Instant
	// echo is what reported.grantedAt was when this step began, on the peer's clock. Heartbeats return it to the peer.
	echo clock.Instant
}

// peerProgress is what a peer has said of itself.
type peerProgress struct {
	// following means that the peer has confirmed, on this link, that its log is a prefix of the primary's.
	following bool
	// end is how far the peer has the log, or will have it from a snapshot. The primary keeps the log after it, in case
	// it has to be sent again.
	end record.Position
	// durable is how far the peer's disk has the log.
	durable record.Position
	// applied is how far the peer's memory has the log. It is told only for strict acknowledgements.
	applied record.Position
	// version is that of the latest configuration that the peer has seen.
	version int32
	// grantedAt is the time of the peer's latest grant, on the peer's clock.
	grantedAt clock.Instant
}

// confirmed returns how far the peer lets committed records become visible.
func (r *peerProgress) confirmed(c *config) record.Position {
	return c.confirmedBy(r.durable, r.applied)
}

// receivesLog reports whether the primary sends records through the peer's log ring.
func (p *peer) receivesLog() bool { return p.phase == snapshotting || p.phase == streaming }

// becomeUnlinked closes the link, if there is one. What has landed at the peer still counts.
func (p *peer) becomeUnlinked() {
	if p.link != nil {
		p.link.Close()
	}
	p.link = nil
	p.phase = unlinked
	p.reported.following = false
	p.stream.forgetInFlight()
	p.snapshot.endScan()
}

func (p *peer) becomeHandshaking(now clock.Instant, link Link) {
	p.link = link
	p.phase = handshaking
	p.advancedAt = now
}

func (p *peer) becomeParked() {
	p.phase = parked
	p.required = false
	p.stream.landed = cursor{}
}

// becomeStreaming has the peer cut its log off at a place that both logs share, and sends the log from there.
func (p *peer) becomeStreaming(now clock.Instant, from cursor, commit record.Position) {
	p.phase = streaming
	p.stream.landed = from
	p.stream.stage(p.link, kindResume, from.position, appendWords(nil, uint64(commit)))
	p.finishHandshake(now, from)
}

// becomeSnapshotting has the peer drop everything. It then gets the primary's items, and the log after applied.
func (p *peer) becomeSnapshotting(now clock.Instant, applied cursor, scan scanner) {
	p.phase = snapshotting
	p.required = false
	p.stream.landed = cursor{}
	p.snapshot.scan = scan
	p.stream.stage(p.link, kindSnapshotBegin, 0, nil)
	p.finishHandshake(now, applied)
}

func (p *peer) finishHandshake(now clock.Instant, from cursor) {
	p.stream.sent = from
	p.stream.allowedLag = catchUpLag
	p.reported.end = from.position
	p.reported.durable = 0
	p.reported.applied = 0
	p.broken = false
	p.advancedAt = now
}

// takeProgress notes what a peer says of itself, and its grant.
func (p *peer) takeProgress(now clock.Instant, m *progress, c *config) {
	p.heardAt = now
	p.reported.version = m.version
	p.reported.grantedAt = m.grant.grantedAt
	p.takeGrant(m.grant)
	if !m.has(flagFollowing) || p.phase != streaming {
		return // its positions are not yet those of this log
	}

	if m.end > p.reported.end {
		p.reported.end = m.end
		p.dialer.pause = 0
	}
	p.dialer.snapshotPause = 0
	if c.confirmedBy(m.durable, m.applied) > p.reported.confirmed(c) {
		p.advancedAt = now
	}
	p.reported.following = true
	p.reported.durable = m.durable
	p.reported.applied = m.applied
}

// reconnect drops the link and plans the next dial, without holding that against the peer.
func (p *peer) reconnect(now clock.Instant) {
	p.becomeUnlinked()
	p.dialer.backOff(now)
}

// fail is reconnect for a peer that is to leave the in-sync set, unless a new link works first.
func (p *peer) fail(now clock.Instant) {
	p.broken = true
	p.reconnect(now)
}

// rollBack answers a peer that has discarded its ring because of a bad record. A new link has a fresh ring, and its
// handshake goes back to the end of the peer's log.
func (p *peer) rollBack(now clock.Instant, duringSnapshot bool) {
	if p.dialer.pause == maxRedialPause {
		p.fail(now) // sending the records again has not helped
	} else {
		p.reconnect(now)
	}
	if duringSnapshot {
		p.dialer.putOffSnapshot(now)
	}
}

// checkLink drops a link that has broken.
func (p *peer) checkLink(now clock.Instant) {
	switch {
	case p.link.Err() == nil:
	case p.receivesLog():
		p.fail(now)
	default:
		p.reconnect(now) // a peer turns links down until it has seen this epoch
	}
}

// resetTimeouts gives the peer its full time again, to answer and to make progress.
func (p *peer) resetTimeouts(now clock.Instant) {
	p.heardAt = now
	p.advancedAt = now
}

func (p *peer) silent(now clock.Instant, silence time.Duration) bool {
	return now.Sub(p.heardAt) > silence
}

// unresponsive reports whether the peer has kept its link waiting for too long.
func (p *peer) unresponsive(now clock.Instant, silence time.Duration) bool {
	stalledFor := now.Sub(p.advancedAt)
	switch p.phase {
	case unlinked:
		return false
	case handshaking:
		return stalledFor > silence
	case parked:
		return p.silent(now, silence)
	default:
		return p.silent(now, silence) || stalledFor > stallSilences*silence
	}
}

// maybeDial dials an unlinked peer, unless a dial is under way or it is too early for the next.
func (p *peer) maybeDial(now clock.Instant, host Host, epoch uint32) (next clock.Instant) {
	if !p.dialer.dialing && now >= p.dialer.nextAt {
		p.dialer.dialing = true
		host.Dial(p.Peer, epoch)
	}
	if p.dialer.dialing {
		return clock.Never
	}
	return p.dialer.nextAt
}

// finishDial takes the result of a dial, which is nil if the dial has failed.
func (p *peer) finishDial(now clock.Instant, link Link) {
	p.dialer.dialing = false
	if link == nil {
		p.reconnect(now) // it may not have seen this epoch yet
		return
	}
	p.becomeHandshaking(now, link)
}

// dialer spaces the attempts to connect to a peer.
type dialer struct {
	dialing       bool          // Host.Dial has been called, and Copy.Dialed has not
	nextAt        clock.Instant // the earliest time for the next dial
	pause         time.Duration // before the latest dial; 0 once the peer's log has grown again
	snapshotPause time.Duration // to follow the next snapshot that fails; 0 once the peer follows the log
}

func (d *dialer) backOff(now clock.Instant) {
	d.pause = min(max(2*d.pause, minRedialPause), maxRedialPause)
	d.nextAt = now.Add(d.pause)
}

// putOffSnapshot spaces snapshots that keep failing. The peer most likely lacks the memory, and would be filled up to
// its limit again and again.
func (d *dialer) putOffSnapshot(now clock.Instant) {
	d.nextAt = max(d.nextAt, now.Add(d.snapshotPause))
	d.snapshotPause = min(max(4*d.snapshotPause, minSnapshotPause), maxSnapshotPause)
}

// peerList holds all peers of a primary, in the order of the configuration's copies.
type peerList []*peer

// dialing returns the peer of that name if it waits for the result of a dial, or else nil.
func (l peerList) dialing(name Peer) *peer {
	for _, peer := range l {
		if peer.Peer == name && peer.dialer.dialing {
			return peer
		}
	}
	return nil
}

// onNode returns the peer that holds a shard on a node, whichever run of the node that is, or nil.
func (l peerList) onNode(node string, shard cluster.ShardID) *peer {
	for _, peer := range l {
		if peer.Node == node && peer.Shard == shard {
			return peer
		}
	}
	return nil
}

// needLogAfter returns the position after which some peer may still want records.
func (l peerList) needLogAfter() record.Position {
	after := everything
	for _, peer := range l {
		if peer.required || peer.receivesLog() {
			after = min(after, peer.reported.end)
		}
	}
	return after
}

// Lags returns, for each secondary that follows a primary's log, how many records it has yet to confirm.
func (c *Copy) Lags() map[string]uint64 {
	if c.primary == nil {
		return nil
	}
	lags := map[string]uint64{}
	for _, peer := range c.primary.peers {
		if peer.phase == streaming && !peer.twin {
			has := max(peer.reported.end, c.epochStart()) // positions of different epochs cannot be subtracted
			lags[peer.Node] = uint64((c.log.end.position - has) / c.keyspace.Stride())
		}
	}
	return lags
}
