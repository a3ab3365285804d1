package replication

import (
	"fmt"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// This file holds what a primary does about faulty disks, its own and its secondaries'.
//
//	disk of      min-copies good ones are in sync           fewer are
//	the primary  it names heirs, and SWAT hands over        the same, if any disk is better than its own
//	a secondary  it leaves the in-sync set, and is parked   a full one stays or rejoins, so that deletes go on

const (
	// holdSilences is for how long writers are told to wait for a faulty disk to be out of the way. After that SWAT
	// is probably down, and they get the error.
	holdSilences = 4
	// growthAllowance is how much more data than it had a full disk may get from catching up.
	growthAllowance = backlog
	// leastRelief is the least space that is worth a snapshot to a full disk.
	leastRelief = 1 << 20
)

// diskWatch is what a primary remembers of the latest change in the disks of its shard.
type diskWatch struct {
	// Copies may share a disk, and then notice its state one after the other. So no copy is dropped or handed over to
	// before settledAt, when the others have had their say.
	settledAt clock.Instant
	holdUntil clock.Instant // see holdSilences

	own cluster.DiskState // as last seen
	// probe is a record that was logged after the change. An idle disk may hang without anyone knowing, so only a
	// secondary that has stored the probe is an heir.
	probe record.Position
	heirs []string // as last reported
}

// SetDisk tells the copy the state of its node's disk, and for a faulty one the error that clients are to get.
func (c *Copy) SetDisk(state cluster.DiskState, cause error) {
	c.nodeDisk = state
	c.nodeDiskErr = cause
}

// diskState returns the state of the disk as far as it matters to this copy, with the cause of a fault.
func (c *Copy) diskState() (cluster.DiskState, error) {
	switch {
	case !c.persistent():
		return cluster.DiskGood, nil
	case c.disk.err != nil && !c.nodeDisk.Stuck():
		return cluster.DiskFailing, c.disk.err
	}
	return c.nodeDisk, c.nodeDiskErr
}

// DiskStuck reports whether the copy is persistent, and its disk stores nothing.
func (c *Copy) DiskStuck() bool {
	state, _ := c.diskState()
	return state.Stuck()
}

// dataSize returns how much data the copy has. During a snapshot that is at least what it had before, since its disk
// had room for that.
func (c *Copy) dataSize() uint64 {
	state, ok := c.State.(sizedState)
	if !ok {
		return 0
	}
	return max(state.SnapshotBytes(), c.sizeBeforeWipe)
}

// sameFault reports whether two states of a disk call for the same measures.
func sameFault(a, b cluster.DiskState) bool {
	return a.Faulty() == b.Faulty() && a.Stuck() == b.Stuck()
}

func (p *primary) noteDiskChange(now clock.Instant) {
	p.disks.settledAt = now.Add(p.Silence)
	p.disks.holdUntil = now.Add(holdSilences * p.Silence)
	p.disks.probe = 0
}

// hearDisk takes what a peer says of its disk.
func (p *primary) hearDisk(now clock.Instant, peer *peer, m *progress) {
	state := m.diskState()
	if peer.required && peer.diskKnown && !sameFault(peer.diskState, state) {
		p.noteDiskChange(now)
	}
	peer.diskState = state
	peer.diskKnown = true
	peer.dataSize = m.size
}

// watchOwnDisk names the heirs of a primary whose disk is faulty.
func (p *primary) watchOwnDisk(now clock.Instant) {
	own, _ := p.diskState()
	if !sameFault(p.disks.own, own) {
		p.noteDiskChange(now)
	}
	p.disks.own = own

	var heirs []string
	if own.Faulty() && slices.ContainsFunc(p.peers, p.inSyncCopy) {
		if p.disks.probe == 0 {
			probe := record.Record{Kind: record.Note}
			p.Append(&probe)
			p.disks.probe = probe.Position
		}
		heirs = p.heirs(now)
	}
	if !slices.Equal(heirs, p.disks.heirs) {
		p.disks.heirs = heirs
		p.changed = true
	}
}

func (p *primary) heirs(now clock.Instant) (nodes []string) {
	if !p.disksSettled(now) {
		return nil
	}
	for _, peer := range p.peers {
		better := peer.diskState.Rank() < p.disks.own.Rank()
		if p.inSyncCopy(peer) && better && peer.durable >= p.disks.probe {
			nodes = append(nodes, peer.Node)
		}
	}
	return nodes
}

// inSyncCopy reports whether a peer counts towards min-copies, and is to go on doing so.
func (p *primary) inSyncCopy(peer *peer) bool {
	return peer.inSync && peer.wanted && peer.Shard == p.shard.ID
}

// disksSettled reports whether the states of all disks in the in-sync set are known, and have lasted.
func (p *primary) disksSettled(now clock.Instant) bool {
	unheard := func(peer *peer) bool { return p.inSyncCopy(peer) && !peer.diskKnown }
	return now >= p.disks.settledAt && !slices.ContainsFunc(p.peers, unheard)
}

// enoughGoodDisks reports whether the shard can take writes without the copies whose disks are faulty.
func (p *primary) enoughGoodDisks() bool { return p.goodDisks(p.inSyncCopy) >= p.keyspace.MinCopies }

// goodDisks counts those of the primary and of some of its peers.
func (p *primary) goodDisks(counts func(*peer) bool) (good int) {
	if own, _ := p.diskState(); !own.Faulty() {
		good++
	}
	for _, peer := range p.peers {
		if counts(peer) && !peer.diskState.Faulty() {
			good++
		}
	}
	return good
}

// diskMayBeInSync reports whether a peer's disk lets it stay in the in-sync set, or join it.
func (p *primary) diskMayBeInSync(now clock.Instant, peer *peer) bool {
	switch {
	case !peer.diskState.Faulty():
		return true
	case peer.inSync && peer.wanted && !p.disksSettled(now):
		return true
	case p.enoughGoodDisks():
		return false
	case peer.diskState == cluster.DiskFull:
		return true
	}
	// With the primary's disk stuck as well, dropping the peer would let no write through, and would leave fewer
	// copies to hold what no disk has yet.
	return peer.inSync && p.DiskStuck()
}

// mayCatchUp reports whether a peer that has greeted us is to be sent the log or a snapshot. If not, it is parked.
func (p *primary) mayCatchUp(peer *peer) bool {
	switch {
	case peer.inSync || peer.proposed || peer.diskState == cluster.DiskGood:
		return true
	case peer.diskState == cluster.DiskRecovering:
		return !p.enoughGoodDisks()
	case peer.diskState == cluster.DiskFull:
		return p.snapshotRelieves(peer) || (!p.enoughGoodDisks() && p.fitsOn(peer))
	}
	return false
}

// mustPark reports whether a peer that is catching up must be sent no more.
func (p *primary) mustPark(peer *peer) bool {
	switch {
	case peer.phase <= greeting || peer.inSync || peer.proposed || !peer.diskState.Faulty():
		return false
	case peer.diskState.Stuck() || !p.fitsOn(peer):
		return true
	}
	return peer.following && p.enoughGoodDisks() // a snapshot that fits is finished first
}

func (p *primary) fitsOn(peer *peer) bool { return p.dataSize() <= peer.dataSize+growthAllowance }

// snapshotRelieves reports whether a full peer holds so much that has since been deleted, that a snapshot is worth the
// space that it frees. Each such snapshot takes a quarter off, so they come to an end.
func (p *primary) snapshotRelieves(peer *peer) bool {
	if peer.diskState != cluster.DiskFull || peer.inSync || peer.proposed {
		return false
	}
	return p.dataSize()+max(peer.dataSize/4, leastRelief) <= peer.dataSize
}

// diskRefusal returns why a write cannot be taken for a faulty disk, or nil.
func (p *primary) diskRefusal(now clock.Instant, addsData bool) error {
	fault := p.diskFaultInTheWay(addsData)
	// A peer counts although its link is gone: it hangs up when it hears of the handover before we do.
	inSync := func(peer *peer) bool { return peer.inSync && peer.Shard == p.shard.ID }
	if fault != nil && now < p.disks.holdUntil && p.goodDisks(inSync) >= p.keyspace.MinCopies {
		return ErrBusy // the disk's copy is about to hand over, or to leave the set
	}
	return fault
}

func (p *primary) diskFaultInTheWay(addsData bool) error {
	own, cause := p.diskState()
	if own.Stuck() || (own == cluster.DiskFull && addsData) {
		return cause
	}
	for _, peer := range p.peers {
		if !peer.diskState.Faulty() {
			continue
		}
		wouldFill := addsData && peer.required && peer.diskState == cluster.DiskFull
		if wouldFill || (!p.Replicated() && peer.phase == parked) {
			return peer.diskError()
		}
	}
	return nil
}

func (peer *peer) diskError() error {
	if peer.diskState == cluster.DiskFull {
		return fmt.Errorf("it needs the copy on %s, whose disk is full: make room in %s there", peer.Node, peer.folder)
	}
	return fmt.Errorf("it needs the copy on %s, whose disk fails or hangs: check %s there", peer.Node, peer.folder)
}
