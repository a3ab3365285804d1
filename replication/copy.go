package replication

import (
	"errors"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// DefaultSilence is how long a peer may say nothing before it is reported.
const DefaultSilence = 1500 * time.Millisecond

const (
	window       = 4 << 20 // bytes that may wait to be applied, and again to be stored
	backlog      = 8 << 20 // bytes kept for a copy that returns
	applyPerStep = 512
	retryPause   = 100 * time.Millisecond
)

// Options are the fixed surroundings of a copy.
type Options struct {
	Self    cluster.Member
	Started clock.Instant // when this run of the node began
	Silence time.Duration
	Host    Host
	State   State
	// Loaded is the position that State and the disk stand for.
	Loaded record.Position
}

// Copy is one copy of a shard, in whatever role its configuration gives it.
type Copy struct {
	Options
	keyspace cluster.Keyspace
	shard    cluster.Shard
	moveRate uint64

	// applied <= commit <= log.end. Under sync a primary applies only what every disk has.
	log             log
	commit, applied cursor
	scratch         record.Record
	applyErr        error
	disk            disk

	nodeDisk       cluster.DiskState // see SetDisk
	nodeDiskErr    error
	sizeBeforeWipe uint64 // 0 unless the copy is void

	void bool            // it holds part of a snapshot
	owed record.Position // has landed here; if the log ends before it, a record was dropped
	// quietUntil outlasts every serving lease that this copy has granted or given, in this run or the last.
	quietUntil clock.Instant
	// readUntil outlasts those that it gave as primary. Until then clients may still read its memory.
	readUntil   clock.Instant
	tailedUntil clock.Instant // see Tail
	currentAt   clock.Instant // see Age

	primary   *primary   // at most one
	secondary *secondary // of these two
	lastStep  clock.Instant
	stopping  bool
	changed   bool // the report
}

// New returns a copy without a role.
func New(o Options) *Copy {
	c := &Copy{Options: o}
	c.restartLog(o.Loaded)
	c.disk.durable = o.Loaded
	if o.Loaded == 0 {
		c.disk.wipe() // of whatever an earlier copy may have left
		c.disk.complete(0)
	}
	return c
}

func (c *Copy) restartLog(at record.Position) {
	c.log.reset(at)
	c.commit = c.log.end
	c.applied = c.log.end
	c.disk.next = c.log.end
}

// wipe drops everything, ahead of a snapshot.
func (c *Copy) wipe() {
	c.sizeBeforeWipe = c.dataSize()
	c.State.Reset()
	c.restartLog(0)
	c.void = true
	c.owed = 0
	c.applyErr = nil
	c.currentAt = 0
	c.disk.wipe()
}

// complete declares that the state stands for a position.
func (c *Copy) complete(at record.Position) {
	c.restartLog(at)
	c.void = false
	c.sizeBeforeWipe = 0
	c.disk.complete(at)
}

// Configure follows the cluster's view, if that has the shard. Each time is on the lease clock, and was
// read after the event that it comes with.
func (c *Copy) Configure(now clock.Instant, view *cluster.View, id cluster.ShardID) {
	keyspace := view.Catalog.WithID(id.Keyspace)
	shard := view.Config(id)
	if keyspace == nil || shard == nil || c.stopping || c.shard.Newer(shard) || shard.Epoch < c.log.end.position.Epoch() {
		return
	}
	if shard.Epoch != c.shard.Epoch {
		c.fence(now)
	}
	c.changed = c.changed || shard.Version != c.shard.Version || shard.Epoch != c.shard.Epoch
	c.shard = *shard
	c.moveRate = view.Catalog.Placement.WithDefaults().Rate
	c.adopt(keyspace.For(shard))
	c.quietUntil = max(c.quietUntil, c.Started.Add(clock.Stretch(c.longestLease())))

	leads := shard.Leader() == c.Self && !shard.Twin
	if end := c.log.end.position; (end != 0 && end.Epoch() < shard.Floor) || (c.void && leads) {
		c.wipe()
		c.complete(0)
	}
	switch {
	case leads:
		if c.primary == nil {
			c.primary = becomePrimary(c, now)
		}
		c.primary.configure(now, view)
	case shard.Primary != "" && (shard.Primary != c.Self.Node || shard.Twin) && c.secondary == nil:
		c.secondary = &secondary{Copy: c, heard: now}
		c.owed = 0
	}
}

// longestLease bounds the serving leases that may be running, of this epoch and of earlier ones.
func (c *Copy) longestLease() time.Duration { return c.shard.Assured(&c.keyspace).Lease }

// fence ends the copy's role. Afterwards its log has all that the old primary saw land here.
func (c *Copy) fence(now clock.Instant) {
	if c.primary != nil {
		c.primary.resign(now)
	}
	if c.secondary != nil {
		c.secondary.hangUp()
	}
	c.primary = nil
	c.secondary = nil
	c.changed = true
}

// Accept takes the link of a primary that has dialed, or closes it.
func (c *Copy) Accept(now clock.Instant, from cluster.Member, epoch uint32, link Link) {
	if c.secondary == nil || epoch != c.shard.Epoch || from != c.shard.Leader() {
		link.Close()
		return
	}
	c.secondary.accept(now, link)
}

// Dialed takes the result of [Host.Dial]: nil if that failed.
func (c *Copy) Dialed(now clock.Instant, to Peer, epoch uint32, link Link) {
	if (c.primary == nil || epoch != c.shard.Epoch || !c.primary.dialed(now, to, link)) && link != nil {
		link.Close()
	}
}

// Step does a bounded piece of work. It returns when it wants the next step at the latest: now, if it may
// have more to do. Any other event, on a link too, calls for a step as well.
func (c *Copy) Step(now clock.Instant) (next clock.Instant) {
	// Silence that we did not witness, because we were frozen or starved ourselves, proves nothing.
	paused := c.lastStep != 0 && now.Sub(c.lastStep) > c.Silence/2
	c.lastStep = now
	switch {
	case c.primary != nil:
		next = c.primary.step(now, paused)
	case c.secondary != nil:
		next = c.secondary.step(now, paused)
	default:
		next = clock.Never
	}
	keep := c.applied.position
	if c.persistent() {
		next = min(next, c.stepDisk(now))
		keep = min(keep, c.disk.needed())
	} else if c.disk.erasing {
		next = min(next, c.stepErasure(now))
	}
	if c.primary != nil {
		keep = min(keep, c.primary.needed())
	}
	switch {
	case now < c.tailedUntil:
		c.log.trim(keep, tailBacklog)
		next = min(next, c.tailedUntil)
	case len(c.shard.Copies) > 1 || c.shard.Split.Index != 0:
		c.log.trim(keep, backlog)
	default:
		c.log.trim(keep, 0)
	}
	return next
}

// apply makes committed records visible, up to a position, and returns when to try the rest.
func (c *Copy) apply(now clock.Instant, upTo record.Position) clock.Instant {
	var run []byte
	for budget := applyPerStep; c.applied.offset < c.commit.offset; budget-- {
		if len(run) == 0 {
			run, _ = c.log.read(c.applied, c.commit)
		}
		if c.primary == nil && budget%record.LookAhead == 0 { // a primary has just looked at these keys
			c.State.Prefetch(run)
		}
		run, _ = c.scratch.Decode(run) // checked when it entered the log
		if c.scratch.Position > upTo {
			break
		}
		if budget == 0 {
			return now
		}
		c.applyErr = c.State.Apply(&c.scratch)
		if c.applyErr != nil {
			return now.Add(retryPause)
		}
		c.applied = cursor{c.applied.offset + uint64(c.scratch.Size()), c.scratch.Position}
	}
	c.scratch.Key = nil
	c.scratch.Value = nil
	return clock.Never
}

// Stop ends the copy's role for good, and has its whole log stored. Step it until it has Stopped.
func (c *Copy) Stop(now clock.Instant) {
	c.fence(now)
	c.stopping = true
}

// Report returns what SWAT should know, and whether that may differ from last time.
func (c *Copy) Report() (r cluster.Report, changed bool) {
	changed = c.changed
	c.changed = false
	if !changed || c.stopping {
		return r, changed
	}
	r = cluster.Report{Shard: c.shard.ID, Epoch: c.shard.Epoch}
	switch {
	case c.primary != nil:
		c.primary.report(&r)
	case c.secondary != nil:
		r.PrimaryLost = c.secondary.accusing
	case c.shard.Primary == "":
		r.End = c.log.end.position
		r.Void = c.void
		r.Behind = c.owed > c.log.end.position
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
func (c *Copy) Applied() record.Position { return c.applied.position }

// Durable returns the position up to which the disk has the log, or 0 while the disk's content is unusable.
func (c *Copy) Durable() record.Position { return c.disk.durable }

// End returns the position of the last record in the log.
func (c *Copy) End() record.Position { return c.log.end.position }

// Err returns what keeps the copy from applying or storing records, if anything.
func (c *Copy) Err() error {
	if !c.persistent() {
		return c.applyErr
	}
	return errors.Join(c.applyErr, c.disk.err)
}
