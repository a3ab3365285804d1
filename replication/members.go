package replication

import (
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// joinLag is how far behind a copy may be when commits begin to wait for it.
	joinLag = 512 << 10
	// stallSilences is for how many silences a peer that answers may make no progress.
	stallSilences = 4
	askAgainPause = 50 * time.Millisecond
	// noticeWithin bounds how late a peer's silence is noticed, where heartbeats are far apart. If that peer accuses
	// us, SWAT waits only briefly for our word.
	noticeWithin = 100 * time.Millisecond
)

// membership is where a peer stands with the in-sync set. A peer is required from before it is proposed
// until a configuration without it has been seen, so the required peers always include the set.
type membership struct {
	required bool // commits and the serving lease wait for it
	inSync   bool
	proposed bool  // it has been asked for, in a request that SWAT may yet grant
	askedAt  int32 // the version of the configuration in that request
	wanted   bool  // it is in the set that we report

	joinedAt     cursor        // commits up to here did not wait for it
	proposeAfter clock.Instant // by when the leases that it did not grant have run out
}

func (p *primary) configure(now clock.Instant, view *cluster.View) {
	var peers []*peer
	add := func(id cluster.ShardID, node string, set []cluster.Member) {
		var known *peer
		if i := slices.IndexFunc(p.peers, func(peer *peer) bool { return peer.Node == node && peer.Shard == id }); i >= 0 {
			known = p.peers[i]
		}
		if peer := p.place(now, view, Peer{cluster.Member{Node: node}, id}, set, known); peer != nil {
			peers = append(peers, peer)
		}
	}
	for _, node := range p.shard.Copies {
		if node != p.Self.Node {
			add(p.shard.ID, node, p.shard.InSync)
		}
		if p.shard.Split.Index != 0 {
			add(p.shard.TwinID(), node, p.shard.Split.Twins)
		}
	}
	for _, old := range p.peers {
		if !slices.Contains(peers, old) {
			old.hangUp()
		}
	}
	p.peers = peers
}

// place returns the peer for a node: the known one, a new one, or nil if the node is not running.
func (p *primary) place(now clock.Instant, view *cluster.View, name Peer, set []cluster.Member, known *peer) *peer {
	if known != nil && known.proposed && p.shard.Version <= known.askedAt {
		return known
	}
	i := slices.IndexFunc(set, func(m cluster.Member) bool { return m.Node == name.Node })
	inSync := i >= 0
	if inSync {
		name.Member = set[i]
	} else if running := view.Node(name.Node); running != nil {
		name.Member = running.Member
	} else {
		return nil
	}
	if known == nil || known.Peer != name {
		known = &peer{Peer: name, heard: now, membership: membership{wanted: inSync}}
	}
	if running := view.Node(name.Node); running != nil {
		known.folder = running.Data
	}
	switch {
	case inSync:
		known.required = true
	case known.inSync:
		known.required = false
	case known.proposed:
		known.proposeAfter = now.Add(askAgainPause)
	}
	known.inSync = inSync
	known.proposed = false
	return known
}

// review decides which peers belong in the in-sync set.
func (p *primary) review(now clock.Instant) clock.Instant {
	next := clock.Never
	for _, peer := range p.peers {
		silent := now.Sub(peer.heard) > p.Silence
		diskAllows := p.diskMayBeInSync(now, peer)
		if diskAllows && peer.phase > greeting && peer.diskState.Stuck() {
			peer.moved = now // we know why it makes no progress, and keep it all the same
		}
		if peer.unresponsive(now, p.Silence) {
			peer.fail(now, true)
		} else if p.mustPark(peer) {
			peer.fail(now, false) // it is parked when it greets us again
		}
		healthy := !peer.broken && !silent && diskAllows
		if !peer.inSync && !peer.proposed {
			next = min(next, p.maybePropose(now, peer, healthy))
		}
		wanted := healthy && (peer.inSync || peer.proposed)
		if wanted {
			next = min(next, peer.heard.Add(p.Silence+noticeWithin))
		}
		if silent && peer.inSync && peer.wanted && p.anotherFallsSilent(now) {
			continue
		}
		if wanted != peer.wanted {
			peer.wanted = wanted
			p.changed = true
		}
	}
	return next
}

// anotherFallsSilent reports whether a peer in sync has missed heartbeats, and does not count as silent yet. It may
// then be the primary that is cut off. If it dropped its peers one by one, it could end up alone with nobody to replace
// it. Waiting for that peer costs nothing, since commits wait for it anyway.
func (p *primary) anotherFallsSilent(now clock.Instant) bool {
	return slices.ContainsFunc(p.peers, func(peer *peer) bool {
		quiet := now.Sub(peer.heard)
		return peer.inSync && peer.wanted && quiet > 2*p.beatInterval() && quiet <= p.Silence
	})
}

// unresponsive reports whether a peer has kept its link waiting for too long.
func (peer *peer) unresponsive(now clock.Instant, silence time.Duration) bool {
	silent := now.Sub(peer.heard) > silence
	still := now.Sub(peer.moved)
	switch peer.phase {
	case unlinked:
		return false
	case parked:
		return silent
	case greeting:
		return still > silence
	default:
		return silent || still > stallSilences*silence
	}
}

func (p *primary) maybePropose(now clock.Instant, peer *peer, healthy bool) clock.Instant {
	// A primary that only its disk keeps from serving takes copies in too, or none could ever replace it.
	started := p.serving || (now >= p.serveFrom && p.DiskStuck())
	switch {
	case !healthy || !started || peer.phase != streaming || !peer.following:
		peer.required = false
	case !peer.required:
		if peer.landed.offset+joinLag >= p.commit.offset && peer.grantedUntil > now {
			peer.required, peer.joinedAt = true, p.commit
			peer.proposeAfter = now.Add(clock.Stretch(p.keyspace.Lease))
			return peer.proposeAfter
		}
	case now < peer.proposeAfter:
		return peer.proposeAfter
	case peer.version < p.shard.Version:
		// It may yet see a configuration that it had been taken out of, and drop its copy.
	case peer.has >= peer.joinedAt.position && (!p.persistent() || peer.durable >= peer.joinedAt.position):
		peer.proposed = true
		peer.askedAt = p.shard.Version
		p.changed = true
	}
	return clock.Never
}

// Lags returns, for each secondary that follows a primary's log, how many records it has yet to confirm.
func (c *Copy) Lags() map[string]uint64 {
	if c.primary == nil {
		return nil
	}
	lags := map[string]uint64{}
	for _, peer := range c.primary.peers {
		if peer.phase == streaming && peer.Shard == c.shard.ID {
			lags[peer.Node] = uint64(c.log.end.position-max(peer.has, record.Start(c.shard.Epoch))) / uint64(c.keyspace.Stride())
		}
	}
	return lags
}

func (p *primary) report(r *cluster.Report) {
	r.Serving = p.serving
	r.Exhausted = p.exhausted
	r.Pruned = p.pruned
	r.Stored = p.stored
	r.Heirs = p.disks.heirs
	// A proposal that we have come to regret still needs an answer, to move the version past it.
	if !slices.ContainsFunc(p.peers, func(peer *peer) bool { return peer.proposed || (peer.inSync && !peer.wanted) }) {
		return
	}
	r.Version = p.shard.Version
	r.Want = []cluster.Member{p.Self}
	for _, peer := range p.peers {
		if peer.wanted && peer.Shard == p.shard.ID {
			r.Want = append(r.Want, peer.Member)
		} else if peer.wanted {
			r.WantTwins = append(r.WantTwins, peer.Member)
		}
	}
}
