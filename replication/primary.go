package replication

import (
	"errors"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// Between heartbeats, the commit point is sent after so many records or bytes. Each time wakes the secondaries, and
// then the primary for their answers, which costs as much as dozens of records.
const (
	tellAfterRecords = 1024
	tellAfterBytes   = 128 << 10
)

// The reasons why a primary takes no write.
var (
	ErrBusy         = errors.New("too much is under way")
	ErrTooFewCopies = errors.New("too few copies are in sync")
)

// primary is the role of the copy that takes writes.
type primary struct {
	*Copy
	peers []*peer
	disks diskWatch

	serveFrom   clock.Instant // by when every earlier primary's lease has run out
	serving     bool
	stored      bool // it serves, and every disk that it waits for has the start of the epoch
	tenureUntil clock.Instant
	exhausted   bool
	prunedAt    record.Position // the log up to here deletes all keys of the other half
	pruned      bool            // and it is applied and stored

	nextBeat clock.Instant
	told     cursor // the commit point in the last beat
	buffer   []byte
}

func becomePrimary(c *Copy, now clock.Instant) *primary {
	p := &primary{Copy: c, serveFrom: c.quietUntil, tenureUntil: clock.Never}
	if c.shard.WaitOut {
		p.serveFrom = max(p.serveFrom, now.Add(clock.Stretch(c.shard.Assured(&c.keyspace).Tenure())))
	}
	if c.shard.Tenured {
		p.tenureUntil = 0
	}
	p.disks.own, _ = c.diskState()
	p.disks.holdUntil = now.Add(holdSilences * c.Silence)
	// Committing this record commits all before it, which brings every copy to one end.
	c.log.append(&record.Record{Kind: record.Note, Position: record.Start(c.shard.Epoch)})
	c.changed = true
	return p
}

func (p *primary) resign(now clock.Instant) {
	if p.serving {
		p.readUntil = now.Add(clock.Stretch(p.keyspace.Lease))
		p.quietUntil = max(p.quietUntil, p.readUntil)
	}
	for _, peer := range p.peers {
		peer.hangUp()
	}
}

func (p *primary) step(now clock.Instant, paused bool) clock.Instant {
	p.watchOwnDisk(now)
	next, commit, visible := clock.Never, p.log.end, p.confirmed(p.disk.durable, everything)
	for _, peer := range p.peers {
		if paused {
			peer.heard = now
			peer.moved = now
		}
		peer.echo = peer.asked
		next = min(next, p.serve(now, peer))
		if peer.required {
			if peer.landed.offset < commit.offset {
				commit = peer.landed
			}
			visible = min(visible, p.confirmed(peer.durable, peer.applied))
		}
	}
	if commit.offset > p.commit.offset {
		p.commit = commit
	}
	next = min(next, p.apply(now, visible), p.maybeServe(now))
	if len(p.peers) > 0 {
		next = min(next, p.review(now), p.maybeBeat(now))
	}
	if !p.stored && p.serving && p.startIsStored() {
		p.stored = true
		p.changed = true
	}
	if !p.exhausted && p.log.end.position.Number() > record.MaxNumber/2 {
		p.exhausted = true
		p.changed = true
	}
	if !p.pruned && p.prunedAt != 0 && p.applied.position >= p.prunedAt && (!p.persistent() || p.disk.durable >= p.prunedAt) {
		p.pruned = true
		p.changed = true
	}
	return next
}

// startIsStored goes by the required peers. They include the in-sync set, and one that joins later has to store more.
func (p *primary) startIsStored() bool {
	start := record.Start(p.shard.Epoch)
	lacksIt := func(peer *peer) bool { return peer.required && peer.durable < start }
	return p.persistent() && p.disk.durable >= start && !slices.ContainsFunc(p.peers, lacksIt)
}

const everything = ^record.Position(0)

// confirmed returns how far a copy that has got so far lets committed records become visible.
func (p *primary) confirmed(durable, applied record.Position) record.Position {
	if p.keyspace.Durability != cluster.Sync {
		durable = everything
	}
	if !p.keyspace.StrictAcks {
		applied = everything
	}
	return min(durable, applied)
}

func (p *primary) maybeServe(now clock.Instant) clock.Instant {
	start := record.Start(p.shard.Epoch)
	awaitsDisk := p.persistent() && p.disk.durable < start && !p.disk.filling
	if p.serving || p.applied.position < start || awaitsDisk {
		return clock.Never
	}
	if now < p.serveFrom {
		return p.serveFrom
	}
	p.serving = true
	p.changed = true
	return now
}

func (p *primary) beatInterval() time.Duration { return min(p.keyspace.Lease, p.Silence) / 4 }

func (p *primary) maybeBeat(now clock.Instant) clock.Instant {
	news := p.commit.position - p.told.position
	if now >= p.nextBeat || news >= tellAfterRecords || p.commit.offset-p.told.offset >= tellAfterBytes ||
		(news > 0 && (p.keyspace.Durability == cluster.Sync || p.keyspace.StrictAcks)) {
		for _, peer := range p.peers {
			p.beat(now, peer)
		}
		p.told, p.nextBeat = p.commit, now.Add(p.beatInterval())
	}
	return p.nextBeat
}

func (p *primary) beat(now clock.Instant, to *peer) {
	if to.phase > greeting || to.phase == parked {
		b := beat{sent: now, lease: p.keyspace.Lease, commit: p.commit.position, landed: to.landed.position}
		b.flags = flagParks
		if p.Lease(now) > 0 {
			b.echo = to.echo
			p.currentAt = now
		}
		p.buffer = b.append(p.buffer[:0])
		to.link.SendControl(p.buffer)
	}
}

// needed returns the position after which some peer may still want records.
func (p *primary) needed() record.Position {
	needed := p.log.end.position
	for _, peer := range p.peers {
		if peer.required || peer.phase > greeting {
			needed = min(needed, peer.has)
		}
	}
	return needed
}

// Lease returns for how much longer the copy may answer clients: 0 unless it is a primary that serves.
func (c *Copy) Lease(now clock.Instant) time.Duration {
	p := c.primary
	if p == nil || !p.serving {
		return 0
	}
	until := min(now.Add(c.keyspace.Lease), p.tenureUntil)
	for _, peer := range p.peers {
		if peer.required {
			until = min(until, peer.grantedUntil)
		}
	}
	return max(until.Sub(now), 0)
}

// Renewed tells a primary that a write to ZooKeeper, sent at that time, found its epoch still current.
func (c *Copy) Renewed(epoch uint32, sent clock.Instant) {
	if p := c.primary; p != nil && epoch == c.shard.Epoch {
		p.tenureUntil = max(p.tenureUntil, sent.Add(c.keyspace.Tenure()))
	}
}

// Pruned tells a primary that its log now deletes all keys outside its range.
func (c *Copy) Pruned() {
	if p := c.primary; p != nil && p.prunedAt == 0 {
		p.prunedAt = c.log.end.position
	}
}

// Replicated reports whether enough copies are in sync for a client's write to be acknowledged.
func (c *Copy) Replicated() bool { return len(c.shard.InSync) >= c.keyspace.MinCopies }

// Writable returns why a primary should not take a client's write now, or nil.
func (c *Copy) Writable(now clock.Instant) error { return c.refusal(now, true) }

// Deletable is Writable for a write that adds no data, which a full disk does not prevent.
func (c *Copy) Deletable(now clock.Instant) error { return c.refusal(now, false) }

func (c *Copy) refusal(now clock.Instant, addsData bool) error {
	if c.primary != nil {
		if err := c.primary.diskRefusal(now, addsData); err != nil {
			return err
		}
	}
	switch {
	case !c.Replicated():
		return ErrTooFewCopies
	case c.Congested(now):
		return ErrBusy
	}
	return nil
}

// Congested reports whether a primary's log has run as far ahead of a ring, a disk or memory as it may.
func (c *Copy) Congested(now clock.Instant) bool {
	end := c.log.end
	return end.offset-c.applied.offset > window || end.position.Number() > record.MaxNumber-1<<20 || c.diskBehind(now) ||
		slices.ContainsFunc(c.primary.peers, func(peer *peer) bool {
			return peer.phase > greeting && !peer.required && end.offset-peer.sent.offset > peer.allowance
		})
}

// Append numbers a record of the primary and logs it. It goes out with the next step.
func (c *Copy) Append(r *record.Record) {
	r.Position = c.log.end.position + c.keyspace.Stride()
	c.log.append(r)
}
