package swat

import (
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/server/placement"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// DefaultPatience is how long an election waits for a member that is registered and has not reported.
const DefaultPatience = time.Second

// Longer waits are multiples of the patience.
const (
	// restartPatiences is the time that a node which is down gets to come back, where going on without it is safe but
	// costly.
	restartPatiences = 5
	// settlePatiences is the time for which the nodes must stay as they are before the load is evened out. A longer
	// patience than the default does not add to it.
	settlePatiences = 3
)

// Decider turns views into changes. It has no goroutine, socket or clock. All that it remembers is how long it has
// waited for something, so a new leader carries on from ZooKeeper alone.
type Decider struct {
	Patience time.Duration

	timers timerState
}

// Decide returns what to write, and when to ask again even if the view stays the same. It returns at most one change
// for each shard, and a reaction to a failure goes before a planned change.
func (d *Decider) Decide(now clock.Instant, view *cluster.View) (changes []Change, next clock.Instant) {
	r := &round{view: view, patience: d.Patience, timers: newTimers(now, d.timers)}
	r.reviewShards()
	r.addPlannedChanges()
	d.timers = r.timers.current

	if invariant.Enabled {
		checkChanges(view, r.changes)
	}
	return r.changes, r.timers.next
}

// round is one call of Decide.
//
// Its methods that return a reason are rules. A rule either changes a configuration and says why, or leaves it alone
// and returns "". The slices in the configuration are shared with the view, so a rule never writes into them.
type round struct {
	view     *cluster.View
	patience time.Duration
	timers   timers
	changes  []Change
}

func (r *round) reviewShards() {
	for _, shard := range r.view.Shards {
		keyspace := r.view.Catalog.WithID(shard.ID.Keyspace)
		switch {
		case keyspace != nil:
			why := r.review(keyspace.For(&shard), &shard)
			if why != "" {
				r.addUpdate(shard, why)
			}
		case r.view.Catalog.Dropped(shard.ID.Keyspace): // otherwise the view's catalog is older than the shard
			r.changes = append(r.changes, Change{Action: Delete, Shard: shard, Why: "its keyspace was dropped"})
		}
	}
}

func (r *round) addPlannedChanges() {
	var conditions placement.Conditions
	conditions.Dead = r.timeAbsentNodes()
	conditions.Settled = r.timeStableNodes()
	for _, step := range placement.Plan(r.view, conditions) {
		sameShard := func(c Change) bool { return c.Shard.ID == step.Shard.ID }
		switch {
		case step.New:
			r.changes = append(r.changes, Change{Action: Create, Shard: step.Shard, Why: step.Why})
		case !slices.ContainsFunc(r.changes, sameShard):
			r.addUpdate(step.Shard, step.Why)
		}
	}
}

// addUpdate adds the write of a configuration. If that begins an epoch, it records the reason there for operators.
func (r *round) addUpdate(s cluster.Shard, why string) {
	if s.Epoch != r.view.Shard(s.ID).Epoch {
		s.Reason = why
		s.Planned = s.Successor != "" && s.Stalls == 0
	}
	r.changes = append(r.changes, Change{Action: Update, Shard: s, Why: why})
}

// timeAbsentNodes returns, for each node that holds a copy and is not registered, whether it counts as dead by now.
func (r *round) timeAbsentNodes() (dead map[string]bool) {
	dead = map[string]bool{}
	deadAfter := r.view.Catalog.Placement.WithDefaults().DeadAfter
	for i := range r.view.Shards {
		for _, node := range r.view.Shards[i].Copies {
			if r.view.Node(node) == nil {
				dead[node] = r.timers.run(timer{awaits: awaitNode, nodes: node}, deadAfter)
			}
		}
	}
	return dead
}

// timeStableNodes reports whether the same runs of nodes have been registered for long enough to even the load out.
func (r *round) timeStableNodes() (settled bool) {
	var registered []cluster.Member
	for _, n := range r.view.Nodes {
		registered = append(registered, n.Member)
	}
	stable := timer{awaits: awaitStableNodes, nodes: fmt.Sprint(registered)}
	return r.timers.run(stable, settlePatiences*min(r.patience, DefaultPatience))
}

// review makes the one change that a shard needs most, if any.
func (r *round) review(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	if s.Epoch >= record.MaxEpoch {
		return ""
	}
	if epoch, accepted := k.AcceptLoss[s.ID.Index]; accepted && epoch == s.Epoch {
		s.BeginElection("")
		s.Forced = true
		return "an operator accepts the loss of data"
	}
	if (s.Tenured && k.Movable()) || s.Forced {
		why = r.maybeRecreate(s)
		if why != "" {
			return why
		}
	}
	switch {
	case s.Primary == "":
		return r.maybeElect(k, s)
	case !r.view.Running(s.Leader()):
		return r.maybeDeposeUnregistered(s)
	}
	return r.reviewRunningPrimary(k, s)
}

func (r *round) reviewRunningPrimary(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	var report cluster.Report // a primary that has not reported asks for nothing, and has reached nothing
	if reported := r.view.Report(s.Primary, s); reported != nil {
		report = *reported
	}
	// The primary's request goes before accusations: a secondary that it is dropping has lost its link too.
	if report.Want != nil && report.Version == s.Version {
		return r.reviewRequest(k, s, &report)
	}
	why = r.maybeDeposeAccused(s)
	if why != "" {
		return why
	}

	switch {
	case report.Exhausted:
		s.BeginElection("")
		return "the epoch is running out of numbers"
	case !s.Active && report.Serving:
		markActive(s)
		noteStored(k, s, &report)
		return s.Primary + " serves"
	case !s.Active:
		return r.maybeReplaceStalled(k, s, &report)
	case report.Stored && s.Stored < s.Epoch:
		noteStored(k, s, &report)
		return "every disk in sync has the start of the epoch"
	case report.Pruned && s.Pruning:
		s.Pruning = false
		return "the other half's keys are gone"
	}
	return ""
}

// markActive records that the primary serves, which ends the failover or handover.
func markActive(s *cluster.Shard) {
	s.Active = true
	s.WaitOut = false
	s.Successor = ""
	s.Stalls = 0
}

// noteStored records how far the disks of a shard that serves have come. All earlier leases are over by then, so the
// former terms end as soon as the disks hold what the new terms promise.
func noteStored(k *cluster.Keyspace, s *cluster.Shard, report *cluster.Report) {
	if report.Stored {
		s.Stored = s.Epoch
	}
	if report.Stored || !k.Persistent() {
		s.Former = cluster.Terms{}
	}
}
