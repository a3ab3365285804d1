package replication

import (
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	// holdSilences is for how many silences writers are told to wait for a faulty disk to be out of the way. After that
	// SWAT is probably down, and they get the error.
	holdSilences = 4
	// growthAllowance is how much more data than it had a full disk may get from catching up.
	growthAllowance = backlog
	// minRelief is the least space that a snapshot must free on a full disk to be worth sending.
	minRelief = 1 << 20
)

// diskCondition is the state of a disk, and for a faulty disk the error that clients are to get.
type diskCondition struct {
	state cluster.DiskState
	cause error
}

// SetDisk tells the copy the state of its node's disk, and for a faulty one the error that clients are to get.
func (c *Copy) SetDisk(state cluster.DiskState, cause error) {
	c.nodeDisk = diskCondition{state: state, cause: cause}
}

// DiskStuck reports whether the copy is persistent, and its disk stores nothing.
func (c *Copy) DiskStuck() bool { return c.diskStuck() }

// diskCondition returns that of the node's disk as far as it matters to this copy.
func (c *core) diskCondition() diskCondition {
	switch {
	case !c.persistent():
		return diskCondition{state: cluster.DiskGood}
	case c.disk.err != nil && !c.nodeDisk.state.Stuck():
		return diskCondition{state: cluster.DiskFailing, cause: c.disk.err}
	}
	return c.nodeDisk
}

func (c *core) diskStuck() bool { return c.diskCondition().state.Stuck() }

// peerDisk is what a primary knows of a peer's disk.
type peerDisk struct {
	known    bool // the peer has told its state
	state    cluster.DiskState
	dataSize uint64 // how much data the peer has; it is told only while the disk is full
	folder   string // the peer's data folder, for errors
}

func (p *peer) diskError() error {
	if p.disk.state == cluster.DiskFull {
		return fmt.Errorf("it needs the copy on %s, whose disk is full: make room in %s there", p.Node, p.disk.folder)
	}
	return fmt.Errorf("it needs the copy on %s, whose disk fails or hangs: check %s there", p.Node, p.disk.folder)
}

// countsAsCopy reports whether the peer counts towards min-copies, and is to go on doing so.
func (p *peer) countsAsCopy() bool { return p.staysInSync() && !p.twin }

// diskPolicy decides what a primary does about faulty disks, its own and its secondaries'.
//
//	faulty disk of  with min-copies good disks in sync        with fewer
//	the primary     it names successors, and SWAT hands over  the same, if any disk is better than its own
//	a secondary     it leaves the in-sync set, and is parked  a full one stays or rejoins, so that deletes go on
//
// Its times are on the primary's clock.
type diskPolicy struct {
	options *Options
	core    *core
	peers   *peerList // the primary's; the policy changes only what they say of their disks

	// own is the state of the primary's disk, as last seen.
	own cluster.DiskState
	// settledAt is a silence after the latest change of a disk. Copies may share a disk, and then notice its state one
	// after the other. So no copy is dropped or handed over to before this time, by which all have told their state.
	settledAt clock.Instant
	// holdUntil is until when writers are told to wait, rather than get a faulty disk's error.
	holdUntil clock.Instant
	// probe is the position of a record that was logged after the latest change, or 0. An idle disk may hang without
	// anyone knowing, so only a secondary that has stored the probe is named as a successor.
	probe record.Position
	// successors are the nodes that the primary offers to hand over to, as last reported.
	successors []string
}

func newDiskPolicy(now clock.Instant, options *Options, c *core, peers *peerList) diskPolicy {
	return diskPolicy{
		options:   options,
		core:      c,
		peers:     peers,
		own:       c.diskCondition().state,
		holdUntil: now.Add(holdSilences * options.Silence),
	}
}

// sameFault reports whether two states of a disk call for the same measures.
func sameFault(a, b cluster.DiskState) bool {
	return a.Faulty() == b.Faulty() && a.Stuck() == b.Stuck()
}

func (d *diskPolicy) noteChange(now clock.Instant) {
	d.settledAt = now.Add(d.options.Silence)
	d.holdUntil = now.Add(holdSilences * d.options.Silence)
	d.probe = 0
}

// hearPeer takes what a peer says of its disk.
func (d *diskPolicy) hearPeer(now clock.Instant, peer *peer, m *progress) {
	state := m.diskState()
	if peer.required && peer.disk.known && !sameFault(peer.disk.state, state) {
		d.noteChange(now)
	}
	peer.disk.known = true
	peer.disk.state = state
	peer.disk.dataSize = m.dataSize
}

// watchOwn looks at the primary's own disk, and names successors while that is faulty.
func (d *diskPolicy) watchOwn(now clock.Instant) {
	own := d.core.diskCondition().state
	if !sameFault(d.own, own) {
		d.noteChange(now)
	}
	d.own = own

	var successors []string
	if own.Faulty() && slices.ContainsFunc(*d.peers, (*peer).countsAsCopy) {
		d.maybeLogProbe()
		successors = d.findSuccessors(now)
	}
	if !slices.Equal(successors, d.successors) {
		d.successors = successors
		d.core.reportChanged = true
	}
}

func (d *diskPolicy) maybeLogProbe() {
	if d.probe == 0 {
		probe := record.Record{Kind: record.Note}
		d.core.propose(&probe)
		d.probe = probe.Position
	}
}

// findSuccessors returns the nodes in sync whose disks are better than the primary's, and have proved to work.
func (d *diskPolicy) findSuccessors(now clock.Instant) (nodes []string) {
	if !d.settled(now) {
		return nil
	}
	for _, peer := range *d.peers {
		better := peer.disk.state.Rank() < d.own.Rank()
		if peer.countsAsCopy() && better && peer.reported.durable >= d.probe {
			nodes = append(nodes, peer.Node)
		}
	}
	return nodes
}

// settled reports whether the states of all disks in the in-sync set are known, and have lasted.
func (d *diskPolicy) settled(now clock.Instant) bool {
	unheard := func(peer *peer) bool { return peer.countsAsCopy() && !peer.disk.known }
	return now >= d.settledAt && !slices.ContainsFunc(*d.peers, unheard)
}

// enoughGoodDisks reports whether the shard can take writes without the copies whose disks are faulty.
func (d *diskPolicy) enoughGoodDisks() bool { return d.enoughGoodDisksAmong((*peer).countsAsCopy) }

// enoughGoodDisksAmong reports whether the primary and the peers that count have min-copies good disks between them.
func (d *diskPolicy) enoughGoodDisksAmong(counts func(*peer) bool) bool {
	good := 0
	if !d.core.diskCondition().state.Faulty() {
		good++
	}
	for _, peer := range *d.peers {
		if counts(peer) && !peer.disk.state.Faulty() {
			good++
		}
	}
	return good >= d.core.keyspace.MinCopies
}

// mayBeInSync reports whether a peer's disk lets it stay in the in-sync set, or join it.
func (d *diskPolicy) mayBeInSync(now clock.Instant, peer *peer) bool {
	switch {
	case !peer.disk.state.Faulty():
		return true
	case peer.staysInSync() && !d.settled(now):
		return true
	case d.enoughGoodDisks():
		return false
	case peer.disk.state == cluster.DiskFull:
		return true
	}
	// With the primary's disk stuck as well, dropping the peer would let no write through, and would leave fewer
	// copies to hold what no disk has yet.
	return peer.inSync && d.core.diskStuck()
}

// mayCatchUp reports whether a peer is to be sent the log or a snapshot after its handshake. If not, it is parked.
func (d *diskPolicy) mayCatchUp(peer *peer) bool {
	switch {
	case peer.mayBePromoted() || peer.disk.state == cluster.DiskGood:
		return true
	case peer.disk.state == cluster.DiskRecovering:
		return !d.enoughGoodDisks()
	case peer.disk.state == cluster.DiskFull:
		return d.snapshotRelieves(peer) || (!d.enoughGoodDisks() && d.fitsOn(peer))
	}
	return false
}

// mustPark reports whether a peer that is catching up must be sent no more.
func (d *diskPolicy) mustPark(peer *peer) bool {
	switch {
	case !peer.receivesLog() || peer.mayBePromoted() || !peer.disk.state.Faulty():
		return false
	case peer.disk.state.Stuck() || !d.fitsOn(peer):
		return true
	}
	return peer.reported.following && d.enoughGoodDisks() // a snapshot that fits is finished first
}

func (d *diskPolicy) ownDataSize() uint64 { return d.core.dataSize(d.options.State) }

// fitsOn reports whether a peer's full disk can take the primary's data in place of its own.
func (d *diskPolicy) fitsOn(peer *peer) bool {
	return d.ownDataSize() <= peer.disk.dataSize+growthAllowance
}

// snapshotRelieves reports whether a full peer holds enough data that has since been deleted for a snapshot to be worth
// the space that it frees. Each such snapshot takes a quarter off, so they come to an end.
func (d *diskPolicy) snapshotRelieves(peer *peer) bool {
	if peer.disk.state != cluster.DiskFull || peer.mayBePromoted() {
		return false
	}
	relief := max(peer.disk.dataSize/4, minRelief)
	return d.ownDataSize()+relief <= peer.disk.dataSize
}

// refusal returns why a write cannot be taken because of a faulty disk, or nil.
func (d *diskPolicy) refusal(now clock.Instant, addsData bool) error {
	fault := d.faultInTheWay(addsData)
	if fault == nil {
		return nil
	}
	// A peer counts although its link is gone: it closes the link if it hears of the handover before the primary does.
	inSync := func(peer *peer) bool { return peer.inSync && !peer.twin }
	if now < d.holdUntil && d.enoughGoodDisksAmong(inSync) {
		return ErrBusy // the faulty disk's copy is about to hand over, or to leave the set
	}
	return fault
}

// faultInTheWay returns the error of a disk that a write needs and that cannot take it, or nil.
func (d *diskPolicy) faultInTheWay(addsData bool) error {
	own := d.core.diskCondition()
	if own.state.Stuck() || (own.state == cluster.DiskFull && addsData) {
		return own.cause
	}
	for _, peer := range *d.peers {
		if !peer.disk.state.Faulty() {
			continue
		}
		wouldFill := addsData && peer.required && peer.disk.state == cluster.DiskFull
		missed := peer.phase == parked && !d.core.hasMinCopies()
		if wouldFill || missed {
			return peer.diskError()
		}
	}
	return nil
}
