package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/server/wallclock"
	"github.com/hydradb/hydradb/internal/verify/history"
)

const (
	day = 24 * time.Hour
	// wallSkew bounds the difference between wall clocks that are right.
	wallSkew = 20 * time.Millisecond
	// clockSlack is the greatest difference that a shard's clock makes up by running slow.
	clockSlack = 100 * time.Millisecond
	// longestLease is the longest serving lease that an operator asks for.
	longestLease = 600 * time.Millisecond
	// unbounded is a tolerance that excuses any time of expiry.
	unbounded = 10 * day
)

// wallClocks is what has happened to the wall clocks of a run.
type wallClocks struct {
	// commonError is how far all clocks are off together, the clients' too. Nobody can tell that.
	commonError time.Duration
	// era counts from 1, and is raised when they are all corrected.
	era int
	// wrong are the times at which one node's clock was off by itself.
	wrong []history.Span
	// elections are the times from each one until a primary can serve.
	elections []history.Span
	// misled are the moments at which a primary has gone by a wrong time, and could not know better.
	misled []time.Duration
}

// stepClock puts one node's clock a day off for a while, as it runs or before it starts.
func (w *world) stepClock() {
	if slices.ContainsFunc(w.machines, func(m *machine) bool { return m.wallError != 0 }) {
		return // two that are wrong alike can be a majority
	}
	m := w.victim()
	d := w.span()
	if w.chance(0.3) {
		w.logf("%s crashes", m.name)
		m.node.crash()
		m.restartWhenDead(w.upTo(d))
	}
	m.wallError = pick(w, day, -day)
	w.logf("the clock of %s is off by %v for %v", m.name, m.wallError, d)
	w.stats.ClockSteps++
	w.wrong = append(w.wrong, history.Span{From: w.now, To: w.now + d + doubtTime})
	w.after(d, func() { m.wallError = 0 })
}

// doubtTime is how long a node may go by its own reckoning after its clock has been put right.
const doubtTime = 2 * time.Second

// correctAllClocks ends the common error.
func (w *world) correctAllClocks() {
	w.logf("all clocks are corrected by %v", -w.commonError)
	if w.commonError < 0 {
		w.misled = append(w.misled, w.now) // for all that anyone knows, a day has passed
	}
	w.stats.ClockCorrections++
	w.commonError = 0
	w.era++
}

// time returns the wall time to tell the replica, and notes if that is wrong with an excuse.
func (c *hostedCopy) time() int64 {
	wall := c.clocks.agreedWall()
	if c.clocks.informedIn == c.era || !c.replica.Leading() {
		return wall
	}
	// While the node checks its clock anew, its shards run on from the last time that it went by.
	if wall != 0 {
		off := time.Duration(wall-c.commonWall()) * time.Millisecond
		c.clocks.misled = off.Abs() > day/2
	}
	alreadyNoted := len(c.misled) > 0 && c.misled[len(c.misled)-1] == c.now
	if c.clocks.misled && !alreadyNoted {
		c.misled = append(c.misled, c.now)
	}
	return wall
}

// allowForClocks says by how much an operation's key may expire early or late, given what the clocks went through.
func (w *world) allowForClocks(op *history.Op) {
	if op.TTL == 0 && op.Deadline == 0 {
		return
	}
	op.Early = wallSkew
	op.Late = wallSkew
	life := history.Span{From: op.Call, To: max(op.Return+op.TTL, op.Deadline)}
	if op.Unknown {
		life.To = w.now
	}
	// Without its lease a primary runs the shard's clock by elapsed time, which drifts. Until it has made up the
	// difference, deadlines come early by that much.
	beganEarlier := func(span history.Span) bool { return span.From < life.To }
	if op.Deadline != 0 && slices.ContainsFunc(w.disturbances.spans, beganEarlier) {
		op.Early += clockSlack
	}
	if len(w.wrong) == 0 && w.era == 1 {
		return
	}
	// A shard whose clock is ahead of the wall clock cannot count the time in which no copy follows it.
	// Even in a handover, the successor counts from when it applied the last record, which may be a lease late.
	spans := slices.Concat(w.disturbances.spans, w.elections)
	slices.SortFunc(spans, func(a, b history.Span) int { return cmp.Compare(a.From, b.From) })
	for _, span := range spans {
		if span.Overlaps(life) {
			lost := min(span.To, w.now) - max(span.From, life.From)
			op.Late += lost
			life.To += lost
		}
	}
	if slices.ContainsFunc(w.wrong, life.Overlaps) {
		op.Early += wallclock.Tolerance
		op.Late += wallclock.Tolerance
	}
	// A client judges expiry by the time that came with its lease, so it learns of a jump up to a lease later.
	jumped, _ := slices.BinarySearch(w.misled, life.From-longestLease)
	if jumped < len(w.misled) && w.misled[jumped] < life.From {
		op.Late += longestLease
	}
	first, _ := slices.BinarySearch(w.misled, life.From)
	if first < len(w.misled) && w.misled[first] <= life.To+op.Late {
		w.stats.ExcusedExpiries++
		op.Early = unbounded
		op.Late = unbounded
	}
}
