package replication

import (
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// joinLag is by how many bytes a peer may be behind when commits begin to wait for it.
	joinLag = 512 << 10
	// proposeAgainPause is the time before a peer that SWAT has declined is proposed again.
	proposeAgainPause = 50 * time.Millisecond
	// noticeWithin bounds how late a peer's silence is noticed, where heartbeats are far apart. If that peer accuses
	// the primary, SWAT waits only briefly for the primary's own report.
	noticeWithin = 100 * time.Millisecond
)

// membership is where a peer stands with the in-sync set.
//
// Only SWAT changes that set, and the primary hears of a change late. So the primary errs on the side of waiting: it
// requires a peer from before it proposes the peer, until it has seen a configuration that is without the peer.
//
//	catching up ──▶ required ──▶ proposed ──▶ in sync ──▶ in sync, not wanted ──▶ catching up
//	                └──────────── commits and the lease wait for it ────────┘
type membership struct {
	// required means that commits and the serving lease wait for the peer.
	required bool
	// proposed means that the primary has asked for the peer, in a request that SWAT may yet grant.
	proposed bool
	// inSync means that the peer is in the in-sync set of the latest configuration that the primary has seen.
	inSync bool
	// wanted means that the peer is in the set that the primary asks SWAT for.
	wanted bool

	// requiredFrom was the commit point when the peer became required. Commits up to there did not wait for it.
	requiredFrom cursor
	// proposeAfter is the time, on the primary's clock, by which the leases that the peer did not grant have run out.
	proposeAfter clock.Instant
	// proposedIn is the version of the configuration that the request is meant to change. SWAT raises the version
	// whether it grants the request or not.
	proposedIn int32
}

// mayBePromoted reports whether the peer is in the in-sync set, or may be there without the primary knowing yet.
func (m *membership) mayBePromoted() bool { return m.inSync || m.proposed }

// staysInSync reports whether the peer is in the in-sync set, and the primary does not ask to drop it.
func (m *membership) staysInSync() bool { return m.inSync && m.wanted }

// becomeRequired makes commits and the lease wait for the peer. Clients may still hold leases that it did not grant,
// and which it would therefore not wait out if it were promoted.
func (m *membership) becomeRequired(now clock.Instant, commit cursor, lease time.Duration) {
	m.required = true
	m.requiredFrom = commit
	m.proposeAfter = now.Add(clock.Stretch(lease))
}

func (m *membership) becomeProposed(version int32) {
	m.proposed = true
	m.proposedIn = version
}

// followConfiguration takes what a configuration says of the peer. That also answers a proposal, if there was one.
func (m *membership) followConfiguration(now clock.Instant, inSync bool) {
	switch {
	case inSync:
		m.required = true
	case m.inSync: // SWAT has dropped it
		m.required = false
	case m.proposed: // SWAT has declined
		m.proposeAfter = now.Add(proposeAgainPause)
	}
	m.inSync = inSync
	m.proposed = false
}

// configurePeers gives the primary a peer for each other copy in its configuration, and for each twin.
func (p *primary) configurePeers(now clock.Instant, view *cluster.View) {
	var peers peerList
	add := func(node string, shard cluster.ShardID, inSync []cluster.Member) {
		peer := p.configurePeer(now, view, node, shard, inSync)
		if peer != nil {
			peers = append(peers, peer)
		}
	}
	for _, node := range p.shard.Copies {
		if node != p.Self.Node {
			add(node, p.shard.ID, p.shard.InSync)
		}
		if p.shard.Split.Index != 0 {
			add(node, p.shard.TwinID(), p.shard.Split.Twins)
		}
	}
	for _, old := range p.peers {
		if !slices.Contains(peers, old) {
			old.becomeUnlinked()
		}
	}
	p.peers = peers
}

// configurePeer returns the peer that holds a shard on a node. That is a new peer if the node has restarted, and nil if
// the node is neither in sync nor running.
func (p *primary) configurePeer(
	now clock.Instant,
	view *cluster.View,
	node string,
	shard cluster.ShardID,
	inSyncSet []cluster.Member,
) *peer {
	known := p.peers.onNode(node, shard)
	if known != nil && known.proposed && p.shard.Version <= known.proposedIn {
		return known // SWAT may yet add it, even if it seems to be gone
	}

	running := view.Node(node)
	member, inSync := memberOn(node, inSyncSet)
	if !inSync {
		if running == nil {
			return nil
		}
		member = running.Member
	}
	if known == nil || known.Member != member {
		known = &peer{
			Peer:       Peer{Member: member, Shard: shard},
			membership: membership{wanted: inSync},
			twin:       shard != p.shard.ID,
			heardAt:    now,
		}
	}
	if running != nil {
		known.disk.folder = running.Data
	}
	known.followConfiguration(now, inSync)
	return known
}

// memberOn returns the run of a node that is in a set.
func memberOn(node string, set []cluster.Member) (_ cluster.Member, found bool) {
	for _, member := range set {
		if member.Node == node {
			return member, true
		}
	}
	return cluster.Member{}, false
}

// reviewMembership decides which peers belong in the in-sync set.
func (p *primary) reviewMembership(now clock.Instant) (next clock.Instant) {
	next = clock.Never
	for _, peer := range p.peers {
		next = min(next, p.reviewPeer(now, peer))
	}
	return next
}

func (p *primary) reviewPeer(now clock.Instant, peer *peer) (next clock.Instant) {
	diskAllows := p.disks.mayBeInSync(now, peer)
	if diskAllows && peer.receivesLog() && peer.disk.state.Stuck() {
		peer.advancedAt = now // the primary knows why it makes no progress, and keeps it all the same
	}
	switch {
	case peer.unresponsive(now, p.Silence):
		peer.fail(now)
	case p.disks.mustPark(peer):
		peer.reconnect(now) // the next handshake parks it
	}

	next = clock.Never
	silent := peer.silent(now, p.Silence)
	healthy := !peer.broken && !silent && diskAllows
	if !peer.mayBePromoted() {
		next = p.maybePropose(now, peer, healthy)
	}

	wanted := healthy && peer.mayBePromoted()
	if wanted {
		next = min(next, peer.heardAt.Add(p.Silence+noticeWithin))
	}
	if silent && peer.staysInSync() && p.anotherFallsSilent(now) {
		return next
	}
	if wanted != peer.wanted {
		peer.wanted = wanted
		p.reportChanged = true
	}
	return next
}

// anotherFallsSilent reports whether a peer in sync has missed heartbeats, and does not count as silent yet. It may
// then be the primary that is cut off. If the primary dropped its peers one by one, it could end up alone with nobody
// to replace it. Waiting for that peer costs nothing, since commits wait for it anyway.
func (p *primary) anotherFallsSilent(now clock.Instant) bool {
	return slices.ContainsFunc(p.peers, func(peer *peer) bool {
		quietFor := now.Sub(peer.heardAt)
		return peer.staysInSync() && quietFor > 2*p.heartbeatInterval() && quietFor <= p.Silence
	})
}

// maybePropose takes a peer outside the in-sync set one step towards it. The peer is proposed only when it would make a
// safe primary: it has every committed record, and has granted every lease that is still running.
func (p *primary) maybePropose(now clock.Instant, peer *peer, healthy bool) (next clock.Instant) {
	// A primary that only its disk keeps from serving takes peers in too, or no copy could ever replace it.
	started := p.lease.begun || (now >= p.lease.notBefore && p.diskStuck())
	switch {
	case !healthy || !started || peer.phase != streaming || !peer.reported.following:
		peer.required = false
	case !peer.required:
		closeBehind := peer.stream.landed.offset+joinLag >= p.log.commit.offset
		if closeBehind && peer.grantedUntil > now {
			peer.becomeRequired(now, p.log.commit, p.keyspace.Lease)
			return peer.proposeAfter
		}
	case now < peer.proposeAfter:
		return peer.proposeAfter
	case peer.reported.version < p.shard.Version:
		// It may yet see a configuration that it had been taken out of, and drop its copy.
	case peer.hasCaughtUp(p.persistent()):
		peer.becomeProposed(p.shard.Version)
		p.reportChanged = true
	}
	return clock.Never
}

// hasCaughtUp reports whether a required peer has the records that were committed without it.
func (p *peer) hasCaughtUp(onDisk bool) bool {
	missed := p.requiredFrom.position
	return p.reported.end >= missed && (!onDisk || p.reported.durable >= missed)
}

// haveRequest reports whether the primary needs an answer from SWAT about the in-sync set. A proposal needs one even if
// the peer is no longer wanted, since the peer stays required until the version has moved past the proposal.
func (l peerList) haveRequest() bool {
	return slices.ContainsFunc(l, func(peer *peer) bool { return peer.proposed || (peer.inSync && !peer.wanted) })
}

// wantedSets returns the in-sync set that the primary asks for, and the twins that it wants to count as in sync.
func (l peerList) wantedSets(primary cluster.Member) (copies, twins []cluster.Member) {
	copies = []cluster.Member{primary}
	for _, peer := range l {
		switch {
		case !peer.wanted:
		case peer.twin:
			twins = append(twins, peer.Member)
		default:
			copies = append(copies, peer.Member)
		}
	}
	return copies, twins
}
