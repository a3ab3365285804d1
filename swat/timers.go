package swat

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// awaited is what a timer waits for.
type awaited uint8

const (
	awaitPrimaryReport awaited = iota // an accused primary's own report
	awaitAccusations                  // the reports of secondaries that a primary asks to drop
	awaitCandidates                   // the reports of the copies in an election
	awaitService                      // a new primary's report that it serves
	awaitAnyCopy                      // the return of a copy, before a shard starts empty elsewhere
	awaitNode                         // the return of a node, before its copies are replaced
	awaitStableNodes                  // a time in which no node comes or goes
)

// timer names one wait. It includes the state that is waited in, so the wait starts again when that state changes.
type timer struct {
	awaits  awaited
	shard   cluster.ShardID
	version int32  // of the shard's configuration
	epoch   uint32 // in place of the version, for a wait that outlasts other writes
	nodes   string // one node's name, or all registered nodes
}

// shardTimer names a wait that ends with the next write of a shard's configuration.
func shardTimer(awaits awaited, s *cluster.Shard) timer {
	return timer{awaits: awaits, shard: s.ID, version: s.Version}
}

// electionID names the election that begins an epoch of a shard.
type electionID struct {
	shard cluster.ShardID
	epoch uint32
}

// timerState is what one call of Decide leaves to the next.
type timerState struct {
	// started is when each running timer began, on this member's clock.
	started map[timer]clock.Instant
	// spent is how much of an election's patience was used up before it began. See round.depose.
	spent map[electionID]time.Duration
}

// timers measure waits across calls of Decide. A timer starts in the first call that runs it, and is forgotten by the
// first call that does not. So no timer is ever cancelled, and none is left behind.
type timers struct {
	now      clock.Instant
	previous timerState    // only read
	current  timerState    // what has been asked about in this call
	next     clock.Instant // when the first of the current timers expires
}

func newTimers(now clock.Instant, previous timerState) timers {
	return timers{
		now:      now,
		previous: previous,
		current:  timerState{started: map[timer]clock.Instant{}, spent: map[electionID]time.Duration{}},
		next:     clock.Never,
	}
}

// run starts a timer or keeps it running, and reports whether it has run for the length of time.
func (t *timers) run(name timer, length time.Duration) (expired bool) {
	started, running := t.previous.started[name]
	if !running {
		started = t.now
	}
	t.current.started[name] = started
	due := started.Add(length)
	if t.now < due {
		t.next = min(t.next, due)
		return false
	}
	return true
}

// keep carries a timer over if it is running, and returns for how long it has run.
func (t *timers) keep(name timer) (elapsed time.Duration, running bool) {
	started, running := t.previous.started[name]
	if !running {
		return 0, false
	}
	t.current.started[name] = started
	return t.now.Sub(started), true
}

// spend counts time towards the patience of an election that is about to begin.
func (t *timers) spend(election electionID, spent time.Duration) { t.current.spent[election] = spent }

// keepSpent carries over what has been counted towards the patience of an election, and returns it.
func (t *timers) keepSpent(election electionID) time.Duration {
	spent := t.previous.spent[election]
	t.current.spent[election] = spent
	return spent
}
