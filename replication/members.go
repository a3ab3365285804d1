package replication

import (
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/cluster"
)

const (
	// joinLag is how far behind a copy may be when commits begin to wait for it.
	joinLag = 512 << 10
	// stallSilences is for how many silences a peer that answers may make no progress.
	stallSilences = 4
	askAgainPause = 50 * time.Millisecond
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
	for _, node := range p.shard.Copies {
		if node == p.Self.Node {
			continue
		}
		var known *peer
		if i := slices.IndexFunc(p.peers, func(peer *peer) bool { return peer.member.Node == node }); i >= 0 {
			known = p.peers[i]
		}
		if peer := p.place(now, view, node, known); peer != nil {
			peers = append(peers, peer)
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
func (p *primary) place(now clock.Instant, view *cluster.View, node string, known *peer) *peer {
	member, inSync := p.shard.Member(node)
	if known != nil && known.proposed && p.shard.Version <= known.askedAt {
		return known
	}
	if !inSync {
		running := view.Node(node)
		if running == nil {
			return nil
		}
		member = running.Member
	}
	if known == nil || known.member != member {
		known = &peer{member: member, heard: now, membership: membership{wanted: inSync}}
	}
	switch {
	case inSync:
		known.required = true
	case known.inSync:
		known.required = false
	case known.proposed:
		known.proposeAfter = now.Add(askAgainPause)
	}
	known.inSync, known.proposed = inSync, false
	return known
}

// review decides which peers belong in the in-sync set.
func (p *primary) review(now clock.Instant) clock.Instant {
	next := clock.Never
	for _, peer := range p.peers {
		silent := now.Sub(peer.heard) > p.Silence
		if still := now.Sub(peer.moved); (peer.phase == greeting && still > p.Silence) ||
			(peer.phase > greeting && (silent || still > stallSilences*p.Silence)) {
			peer.fail(now, true)
		}
		healthy := !peer.broken && !silent && !peer.diskFailing
		if !peer.inSync && !peer.proposed {
			next = min(next, p.maybePropose(now, peer, healthy))
		}
		if wanted := healthy && (peer.inSync || peer.proposed); wanted != peer.wanted {
			peer.wanted, p.changed = wanted, true
		}
	}
	return next
}

func (p *primary) maybePropose(now clock.Instant, peer *peer, healthy bool) clock.Instant {
	switch {
	case !healthy || !p.serving || peer.phase != streaming || !peer.following:
		peer.required = false
	case !peer.required:
		if peer.landed.offset+joinLag >= p.commit.offset && peer.grantedUntil > now {
			peer.required, peer.joinedAt = true, p.commit
			peer.proposeAfter = now.Add(clock.Stretch(p.keyspace.Lease))
			return peer.proposeAfter
		}
	case now < peer.proposeAfter:
		return peer.proposeAfter
	case peer.has >= peer.joinedAt.position && (!p.persistent() || peer.durable >= peer.joinedAt.position):
		peer.proposed, peer.askedAt, p.changed = true, p.shard.Version, true
	}
	return clock.Never
}

func (p *primary) report(r *cluster.Report) {
	r.Serving, r.Exhausted = p.serving, p.exhausted
	// A proposal that we have come to regret still needs an answer, to move the version past it.
	if !slices.ContainsFunc(p.peers, func(peer *peer) bool { return peer.proposed || (peer.inSync && !peer.wanted) }) {
		return
	}
	r.Version, r.Want = p.shard.Version, []cluster.Member{p.Self}
	for _, peer := range p.peers {
		if peer.wanted {
			r.Want = append(r.Want, peer.member)
		}
	}
}
