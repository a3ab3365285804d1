package shard

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// These are in milliseconds, as the shard's clock is.
const (
	// clockSlack is the difference from the wall clock that the shard's clock makes up by running a sixteenth slow. So
	// the lead is steady, and a deadline reads back as it was given.
	clockSlack = 100
	// clockNoteInterval bounds the age of the last record of a shard that has a lead and keys that expire.
	clockNoteInterval = 1000
)

// timekeeper runs a shard's clock, by which its keys expire. That clock never goes back and never stands still. On a
// primary it reads the wall clock plus the lead, which is 0 unless the wall clock has been ahead and come back. A step
// of the wall clock changes the lead and leaves the shard's clock alone, as long as the lead need not fall below 0.
//
// The lead does not shrink by itself: a clock that ran slow for days would stretch every time to live meanwhile.
type timekeeper struct {
	lead    int64
	leading bool // it has been told the wall clock in this epoch

	// The clock read anchor at anchoredAt, by the wall clock or by a record that had just come. The anchor is 0 while
	// the copy knows only what its disk held, which may be of any age.
	anchor     int64
	anchoredAt clock.Instant

	logged     int64 // the latest clock of any record that has been applied
	loggedLead int64
	leadAsOf   int64 // the clock of the record that told loggedLead
}

// advance moves the clock on from its last reading. A wall of 0 is unknown, and then only elapsed time counts.
func (k *timekeeper) advance(last int64, now clock.Instant, wall int64) int64 {
	if wall != 0 && !k.leading {
		k.takeOver(last, now, wall)
	}
	elapsed := max(now.Sub(k.anchoredAt), 0)
	running := max(k.anchor+elapsed.Milliseconds(), last)
	if wall == 0 {
		k.moveAnchor(elapsed.Milliseconds(), elapsed.Milliseconds())
		return running
	}
	k.maybeChangeLead(running, wall)
	return k.approach(wall+k.lead, last, now)
}

// maybeChangeLead has the lead take up a difference from the wall clock that is too large to be made up.
func (k *timekeeper) maybeChangeLead(running, wall int64) {
	difference := running - (wall + k.lead)
	if -clockSlack <= difference && difference <= clockSlack {
		return
	}
	k.lead = running - wall
	if k.lead <= clockSlack {
		k.lead = 0
	}
}

// approach returns the target, unless the clock is ahead of that. Then it runs a sixteenth slow.
func (k *timekeeper) approach(target, last int64, now clock.Instant) int64 {
	elapsed := max(now.Sub(k.anchoredAt), 0)
	slowed := max(k.anchor+clock.Shrink(elapsed).Milliseconds(), last)
	if slowed > target {
		// In each whole 16 ms that have elapsed, the clock has advanced by 15.
		periods := elapsed.Milliseconds() / 16
		k.moveAnchor(15*periods, 16*periods)
		return slowed
	}
	k.anchor = target
	k.anchoredAt = now
	return target
}

// moveAnchor keeps the anchor near the present while the clock does not read the wall clock. A change of speed would
// otherwise apply to all the time since the anchor, and the clock would jump or stand still. It takes whole
// milliseconds, so that no rounding adds up.
func (k *timekeeper) moveAnchor(advanced, elapsed int64) {
	k.anchor += advanced
	k.anchoredAt = k.anchoredAt.Add(time.Duration(elapsed) * time.Millisecond)
}

// takeOver begins an epoch. After a restart of all copies, only the wall clock tells how long they were down.
//
// If it has passed the shard's clock meanwhile, they were either down for longer than the lead, or a wall clock that
// was behind has been put right. Nothing tells which, so the lead is dropped: keys may then expire late, but not early.
func (k *timekeeper) takeOver(last int64, now clock.Instant, wall int64) {
	k.leading = true
	k.lead = k.loggedLead
	if k.anchor != 0 {
		return
	}
	if wall+clockSlack >= last {
		k.lead = 0
	}
	k.anchor = max(wall+k.lead, last)
	k.anchoredAt = now
}

// follow learns from a record that is being applied. While a disk is loaded, now is 0.
func (k *timekeeper) follow(r *record.Record, now clock.Instant) {
	tellsWallClock := r.Kind >= record.Note && r.Expiry != 0 // see clockRecord
	if tellsWallClock && r.Clock >= k.leadAsOf {
		k.loggedLead = max(r.Clock-r.Expiry, 0)
		k.leadAsOf = r.Clock
	}
	if r.Clock == 0 || r.Clock < k.logged {
		return
	}
	k.logged = r.Clock
	if !k.leading && now != 0 {
		k.anchor = r.Clock
		k.anchoredAt = now
	}
}

// clockRecord returns a record that tells the shard's clock and, in place of an expiry, the wall clock at that moment.
func clockRecord(kind record.Kind, shardClock, lead int64) record.Record {
	return record.Record{Kind: kind, Clock: shardClock, Content: layout.Content{Expiry: toWall(shardClock, lead)}}
}

// toWall translates a time on the shard's clock. It keeps 0, which means never, and the limit that times are cut to.
func toWall(shardTime, lead int64) int64 {
	if shardTime == 0 || shardTime >= layout.MaxExpiry {
		return min(shardTime, layout.MaxExpiry)
	}
	return max(shardTime-lead, 1)
}

// shardClock is the time as the parts of a store see it. It moves only when the store is told the time, or applies a
// record.
type shardClock struct {
	now     clock.Instant // the lease clock, which is the node's own; 0 while a disk is loaded
	reading int64         // the shard's clock, in Unix milliseconds
	keeper  timekeeper
}

// reset forgets the shard's clock, because the history that comes next may never have reached its reading.
func (c *shardClock) reset() { *c = shardClock{now: c.now} }

// stepDown makes the clock follow the log again, and no longer the wall clock.
func (c *shardClock) stepDown() { c.keeper.leading = false }

// set does the work of [Store.SetTime].
func (c *shardClock) set(now clock.Instant, wall int64) {
	c.now = max(c.now, now)
	if wall == 0 && !c.keeper.leading {
		return
	}
	reading := c.keeper.advance(c.reading, c.now, wall)
	invariant.Check(reading >= c.reading, "the shard's clock never goes back")
	c.reading = reading
}

// readingAt does the work of [Store.ClockAt].
func (c *shardClock) readingAt(now clock.Instant, wall int64) int64 {
	if wall == 0 && !c.keeper.leading {
		return 0
	}
	trial := c.keeper
	return trial.advance(c.reading, now, wall)
}

// follow learns the time from a record that is being applied.
func (c *shardClock) follow(r *record.Record) {
	c.reading = max(c.reading, r.Clock)
	c.keeper.follow(r, c.now)
}

// lead returns how many milliseconds the shard's clock is ahead of the wall clock.
func (c *shardClock) lead() int64 {
	if c.keeper.leading {
		return c.keeper.lead
	}
	return c.keeper.loggedLead
}

// fromWall translates a time on the wall clock, and cuts it to the limit of an expiry.
func (c *shardClock) fromWall(wall int64) int64 {
	lead := c.lead()
	return min(wall, layout.MaxExpiry-lead) + lead
}

// after returns the time that is ttl milliseconds from now, cut to the limit of an expiry.
func (c *shardClock) after(ttl int64) int64 { return c.reading + min(ttl, layout.MaxExpiry-c.reading) }

// expired reports whether an expiry has come. An expiry of 0 never does.
func (c *shardClock) expired(expiry int64) bool { return expiry != 0 && expiry <= c.reading }

// needsNote reports whether a primary should log its clock, which it must when the lead has changed. While there is a
// lead and keys expire, it also keeps the log's clock fresh: the wall clock alone would not tell a copy that catches
// up or restarts how old the last record is.
func (c *shardClock) needsNote(keysExpire bool) bool {
	k := &c.keeper
	stale := k.lead != 0 && keysExpire && c.reading-k.logged >= clockNoteInterval
	return k.leading && (k.lead != k.loggedLead || stale)
}
