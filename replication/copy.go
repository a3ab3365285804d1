package replication

import (
	"errors"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// DefaultSilence is how long a peer may say nothing before it is reported.
const DefaultSilence = 1500 * time.Millisecond

// backlog is how many bytes of the log are kept for a copy that returns, so that it needs no snapshot.
const backlog = 8 << 20

// Options are the fixed surroundings of a copy.
type Options struct {
	Self    cluster.Member
	Started clock.Instant // when this run of the node began
	Silence time.Duration // how long a peer may say nothing before it is reported
	Host    Host
	State   State
	// Loaded is the position that State and the disk stand for.
	Loaded record.Position
}

// Copy is one copy of a shard, in whatever role its configuration gives it. It is not safe for concurrent use.
//
// Each time that a method takes is on the lease clock, and must have been read after the event that it comes with.
type Copy struct {
	Options
	core

	// A copy has at most one role, for the length of an epoch. During an election it has none.
	primary   *primary
	secondary *secondary

	lastStep    clock.Instant // the time of the latest step; 0 before the first
	tailedUntil clock.Instant // until when the log keeps more for a reader of Tail
	stopping    bool          // Stop has been called
}

// New returns a copy without a role.
func New(o Options) *Copy {
	c := &Copy{Options: o}
	c.restartLog(o.Loaded)
	c.disk.durable = o.Loaded
	if o.Loaded == 0 {
		// An earlier copy may have left something on the disk.
		c.disk.queueWipe()
		c.disk.queueCompletion(0)
	}
	return c
}

// Configure follows the cluster's view, if that has the shard. It ignores a configuration from the past.
func (c *Copy) Configure(now clock.Instant, view *cluster.View, id cluster.ShardID) {
	keyspace := view.Catalog.WithID(id.Keyspace)
	shard := view.Config(id)
	if keyspace == nil || shard == nil || c.stopping || c.knowsLaterThan(shard) {
		return
	}
	before := c.takeMarks()

	if shard.Epoch != c.shard.Epoch {
		c.endRole(now)
	}
	if shard.Version != c.shard.Version {
		c.reportChanged = true
	}
	c.shard = *shard
	c.moveRate = view.Catalog.Placement.WithDefaults().Rate
	c.adoptSettings(keyspace.For(shard))
	c.pastLeases.noteEarlierRun(c.Started, c.assuredTerms().Lease)
	c.assumeRole(now, view)

	if invariant.Enabled {
		c.checkInvariants(now, before)
	}
}

// knowsLaterThan reports whether the copy has seen a later configuration, or has records of a later epoch.
func (c *Copy) knowsLaterThan(shard *cluster.Shard) bool {
	return c.shard.Newer(shard) || shard.Epoch < c.log.end.position.Epoch()
}

// assumeRole takes the role that the configuration gives the copy, unless the copy has it already.
func (c *Copy) assumeRole(now clock.Instant, view *cluster.View) {
	shard := &c.shard
	leads := shard.Leader() == c.Self && !shard.Twin
	// If the primary is another run of this node, only a twin follows it.
	follows := shard.Primary != "" && (shard.Primary != c.Self.Node || shard.Twin)

	end := c.log.end.position
	belowFloor := end != 0 && end.Epoch() < shard.Floor // a cache has started empty since
	if belowFloor || (leads && c.void) {
		c.wipe(c.State)
		c.complete(0)
	}

	switch {
	case leads:
		if c.primary == nil {
			c.becomePrimary(now)
		}
		c.primary.configurePeers(now, view)
	case follows && c.secondary == nil:
		c.becomeSecondary(now)
	}
}

// becomePrimary starts the copy's epoch. The copy does not serve yet: see primary.maybeServe.
func (c *Copy) becomePrimary(now clock.Instant) {
	c.primary = newPrimary(now, &c.Options, &c.core)
	// Committing this record commits all before it, which brings the logs of all copies to the same end.
	c.log.append(&record.Record{Kind: record.Note, Position: c.epochStart()})
	c.reportChanged = true
}

// becomeSecondary makes the copy wait for its primary to dial.
func (c *Copy) becomeSecondary(now clock.Instant) {
	c.secondary = newSecondary(now, &c.Options, &c.core)
	c.mustReach = 0 // the new primary's log has whatever was committed
}

// endRole fences the epoch's primary, be that this copy or another. Afterwards the log has every record that the
// primary saw land here, and the primary can commit nothing more that waits for this copy.
func (c *Copy) endRole(now clock.Instant) {
	if c.primary != nil {
		c.primary.stepDown(now)
	}
	if c.secondary != nil {
		c.secondary.revokeAndDrain()
	}
	c.primary = nil
	c.secondary = nil
	c.reportChanged = true
}

// Accept takes the link of a primary that has dialed, or closes the link if that is not the copy's primary.
func (c *Copy) Accept(now clock.Instant, from cluster.Member, epoch uint32, link Link) {
	if c.secondary == nil || epoch != c.shard.Epoch || from != c.shard.Leader() {
		link.Close()
		return
	}
	c.secondary.accept(now, link)
}

// Dialed takes the result of [Host.Dial]. The link is nil if the dial failed.
func (c *Copy) Dialed(now clock.Instant, to Peer, epoch uint32, link Link) {
	var dialing *peer
	if c.primary != nil && epoch == c.shard.Epoch {
		dialing = c.primary.peers.dialing(to)
	}
	switch {
	case dialing != nil:
		dialing.finishDial(now, link)
	case link != nil:
		link.Close()
	}
}

// Step does a bounded piece of work. It returns when it wants the next step at the latest: now, if it may
// have more to do. Any other event, on a link too, calls for a step as well.
func (c *Copy) Step(now clock.Instant) (next clock.Instant) {
	before := c.takeMarks()

	next = c.stepRole(now)
	next = min(next, c.stepDisk(now))
	next = min(next, c.trimLog(now))

	if invariant.Enabled {
		c.checkInvariants(now, before)
	}
	return next
}

func (c *Copy) stepRole(now clock.Instant) (next clock.Instant) {
	// A peer's silence proves nothing if this copy was frozen or starved meanwhile, and could not have heard it.
	paused := c.lastStep != 0 && now.Sub(c.lastStep) > c.Silence/2
	c.lastStep = now
	switch {
	case c.primary != nil:
		return c.primary.step(now, paused)
	case c.secondary != nil:
		return c.secondary.step(now, paused)
	}
	return clock.Never
}

// trimLog drops the records that memory, the disk and the peers no longer need, but for a backlog.
func (c *Copy) trimLog(now clock.Instant) (next clock.Instant) {
	neededAfter := c.log.applied.position
	if c.persistent() {
		neededAfter = min(neededAfter, c.disk.needsLogAfter())
	}
	if c.primary != nil {
		neededAfter = min(neededAfter, c.primary.peers.needLogAfter())
	}

	switch {
	case now < c.tailedUntil:
		c.log.trim(neededAfter, tailBacklog)
		return c.tailedUntil
	case len(c.shard.Copies) > 1 || c.shard.Split.Index != 0:
		c.log.trim(neededAfter, backlog)
	default:
		c.log.trim(neededAfter, 0) // there is no other copy that could return
	}
	return clock.Never
}

// Stop ends the copy's role for good, and has its whole log stored. Step it until it has Stopped.
func (c *Copy) Stop(now clock.Instant) {
	c.endRole(now)
	c.stopping = true
}

// Report returns what SWAT should know, and whether that may differ from last time.
func (c *Copy) Report() (r cluster.Report, changed bool) {
	changed = c.reportChanged
	c.reportChanged = false
	if !changed || c.stopping {
		return r, changed
	}
	r = cluster.Report{Shard: c.shard.ID, Epoch: c.shard.Epoch}
	switch {
	case c.primary != nil:
		c.primary.fillReport(&r)
	case c.secondary != nil:
		r.PrimaryLost = c.secondary.detector.accusing
	case c.shard.Primary == "": // an election is under way, and endRole has fenced the old primary
		r.End = c.log.end.position
		r.Void = c.void
		r.Behind = c.mustReach > c.log.end.position
	}
	return r, true
}

// Shard returns the configuration that the copy follows.
func (c *Copy) Shard() *cluster.Shard { return &c.shard }

// Keyspace returns the settings that the copy follows.
func (c *Copy) Keyspace() *cluster.Keyspace { return &c.keyspace }

// Leading reports whether the copy is primary, be it serving or not.
func (c *Copy) Leading() bool { return c.primary != nil }

// Applied returns the position of the last record that is visible.
func (c *Copy) Applied() record.Position { return c.log.applied.position }

// Durable returns the position up to which the disk has the log, or 0 while the disk's content is unusable.
func (c *Copy) Durable() record.Position { return c.disk.durable }

// End returns the position of the last record in the log.
func (c *Copy) End() record.Position { return c.log.end.position }

// Err returns what keeps the copy from applying or storing records, if anything.
func (c *Copy) Err() error {
	if !c.persistent() {
		return c.log.applyErr
	}
	return errors.Join(c.log.applyErr, c.disk.err)
}
