// Package swat is the Status Watcher and reAct Team: it decides which copy of a shard is primary and which
// are in sync, and keeps that in ZooKeeper.
//
// A [Decider] makes the decisions, from a view and the time alone. A [Member] applies them
// while it is leader, [Dial] gives a node's side of ZooKeeper, and [Standalone] does both for a lone node.
package swat

import (
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/server/placement"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// DefaultPatience is how long an election waits for a member that is registered and has not reported.
const DefaultPatience = time.Second

// restartPatiences is how many times that long a node that is down gets to come back, where going on
// without it is safe but costly.
const restartPatiences = 5

// settlePatiences is for how many the nodes must stay as they are before the load is evened out. A longer
// patience than the default does not add to that.
const settlePatiences = 3

// Action is a kind of write.
type Action uint8

// The actions.
const (
	Update Action = iota
	Create
	Delete
)

// Change is a write of a shard's configuration. It must fail unless the stored one still has Shard.Version.
type Change struct {
	Action Action
	Shard  cluster.Shard
	Why    string
}

// Decider turns views into changes. All that it remembers is how long it has waited for something, so a
// new leader carries on from ZooKeeper alone.
type Decider struct {
	Patience time.Duration

	waits map[wait]clock.Instant
	spent map[election]time.Duration // of its patience, in the hearing before it
}

type wait struct {
	shard     cluster.ShardID
	version   int32
	accusedIn uint32 // the epoch, for a hearing
	homeless  bool
	starting  bool   // for a primary to serve
	nodes     string // for one to come back, or for all to stay as they are
}

// round is one call of Decide.
type round struct {
	*Decider
	now   clock.Instant
	view  *cluster.View
	waits map[wait]clock.Instant     // those that go on
	spent map[election]time.Duration // likewise
	next  clock.Instant
}

// Decide returns what to write, and when to ask again even if the view stays the same.
func (d *Decider) Decide(now clock.Instant, view *cluster.View) (changes []Change, next clock.Instant) {
	r := &round{
		Decider: d, now: now, view: view, next: clock.Never,
		waits: map[wait]clock.Instant{}, spent: map[election]time.Duration{},
	}
	for _, shard := range view.Shards {
		if view.Catalog.Dropped(shard.ID.Keyspace) {
			changes = append(changes, Change{Action: Delete, Shard: shard, Why: "its keyspace was dropped"})
		} else if keyspace := view.Catalog.WithID(shard.ID.Keyspace); keyspace != nil {
			if why := r.review(keyspace.For(&shard), &shard); why != "" {
				changes = append(changes, r.update(shard, why))
			}
		}
	}
	for _, step := range placement.Plan(view, r.conditions()) {
		if step.New {
			changes = append(changes, Change{Action: Create, Shard: step.Shard, Why: step.Why})
		} else if !slices.ContainsFunc(changes, func(c Change) bool { return c.Shard.ID == step.Shard.ID }) {
			changes = append(changes, r.update(step.Shard, step.Why))
		}
	}
	d.waits = r.waits
	d.spent = r.spent
	return changes, r.next
}

func (r *round) update(s cluster.Shard, why string) Change {
	if s.Epoch != r.view.Shard(s.ID).Epoch {
		s.Reason = why
		s.Planned = s.Successor != "" && s.Stalls == 0
	}
	return Change{Action: Update, Shard: s, Why: why}
}

func (r *round) conditions() placement.Conditions {
	c, settings := placement.Conditions{Dead: map[string]bool{}}, r.view.Catalog.Placement.WithDefaults()
	for i := range r.view.Shards {
		for _, node := range r.view.Shards[i].Copies {
			if r.view.Node(node) == nil {
				c.Dead[node] = r.lasted(wait{nodes: node}, settings.DeadAfter)
			}
		}
	}
	var all []cluster.Member
	for _, n := range r.view.Nodes {
		all = append(all, n.Member)
	}
	c.Settled = r.lasted(wait{nodes: fmt.Sprint(all)}, settlePatiences*min(r.Patience, DefaultPatience))
	return c
}

// waited reports whether so many patiences have passed since the rounds began to ask about w.
func (r *round) waited(w wait, patiences int) bool {
	return r.lasted(w, time.Duration(patiences)*r.Patience)
}

func (r *round) lasted(w wait, d time.Duration) bool {
	since, known := r.Decider.waits[w]
	if !known {
		since = r.now
	}
	r.waits[w] = since
	due := since.Add(d)
	if r.now < due {
		r.next = min(r.next, due)
	}
	return r.now >= due
}

// review makes at most one change to s, whose slices it shares with the view, and says why.
func (r *round) review(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	if s.Epoch >= record.MaxEpoch {
		return ""
	}
	if epoch, ok := k.AcceptLoss[s.ID.Index]; ok && epoch == s.Epoch {
		s.BeginElection("")
		s.Forced = true
		return "an operator accepts the loss of data"
	}
	if (s.Tenured && k.Movable()) || s.Forced {
		if why := r.maybeRecreate(s); why != "" {
			return why
		}
	}
	if s.Primary == "" {
		return r.maybeElect(k, s)
	}

	report := r.view.Report(s.Primary, s)
	if !r.view.Running(s.Leader()) {
		return r.maybeDepose(s)
	}
	// The primary's word goes first: a secondary that it is dropping has lost its link too.
	if report != nil && report.Want != nil && report.Version == s.Version {
		return r.weigh(k, s, report)
	}
	if why := r.hearAccusers(s); why != "" {
		return why
	}
	switch {
	case report != nil && report.Exhausted:
		s.BeginElection("")
		return "the epoch is running out of numbers"
	case report != nil && report.Serving && !s.Active:
		s.Active = true
		s.WaitOut = false
		s.Successor = ""
		s.Stalls = 0
		settle(k, s, report)
		return s.Primary + " serves"
	case !s.Active:
		return r.maybeReplaceStalled(k, s, report)
	case report != nil && report.Stored && s.Stored < s.Epoch:
		settle(k, s, report)
		return "every disk in sync has the start of the epoch"
	case report != nil && report.Pruned && s.Pruning:
		s.Pruning = false
		return "the other half's keys are gone"
	}
	return ""
}

// settle records how far a primary that serves has come. All earlier leases are over by then, so the former terms end
// as soon as the disks bear the new ones out.
func settle(k *cluster.Keyspace, s *cluster.Shard, report *cluster.Report) {
	if report.Stored {
		s.Stored = s.Epoch
	}
	if report.Stored || !k.Persistent() {
		s.Former = cluster.Terms{}
	}
}

// maybeDepose handles a primary that is not registered. With nobody to take over it is left in place,
// since it may only be cut off from ZooKeeper.
func (r *round) maybeDepose(s *cluster.Shard) (why string) {
	if !slices.ContainsFunc(s.InSync, func(m cluster.Member) bool { return r.view.Node(m.Node) != nil }) {
		return ""
	}
	why = fmt.Sprintf("the primary %s has gone or restarted", s.Primary)
	r.depose(s)
	return why
}

// weigh answers a primary's request, unless it would be left with too few copies for writes while those
// that it has lost are enough, and alive. Then it is the primary that has been cut off.
func (r *round) weigh(k *cluster.Keyspace, s *cluster.Shard, report *cluster.Report) (why string) {
	kept := len(report.Want)
	var registered, accusing int
	for _, m := range s.InSync {
		wanted := slices.Contains(report.Want, m)
		switch {
		case r.accuses(m, s):
			registered++
			accusing++
			if wanted {
				kept-- // the primary has yet to notice
			}
		case !wanted && r.view.Running(m):
			registered++
		}
	}
	switch {
	case kept >= k.MinCopies || registered < k.MinCopies:
	case accusing >= k.MinCopies:
		why = fmt.Sprintf("%s is cut off from its secondaries", s.Primary)
		r.depose(s)
		return why
	case !r.waited(wait{shard: s.ID, version: s.Version}, 1):
		return ""
	}
	return r.answer(s, report)
}

// answer grants a primary's request for an in-sync set, as far as it can. The write raises the version
// even if nothing else changes, which is how the primary learns of a no.
func (r *round) answer(s *cluster.Shard, report *cluster.Report) (why string) {
	grant := func(want, old []cluster.Member) (granted []cluster.Member, names []string) {
		for _, m := range want {
			if !slices.Contains(names, m.Node) && slices.Contains(s.Copies, m.Node) && (slices.Contains(old, m) || r.view.Running(m)) {
				granted, names = append(granted, m), append(names, m.Node)
			}
		}
		return granted, names
	}
	var names, twins []string
	s.InSync, names = grant(append([]cluster.Member{s.Leader()}, report.Want...), s.InSync)
	if s.Split.Index == 0 {
		return fmt.Sprintf("in sync, as the primary asks: %v", names)
	}
	s.Split.Twins, twins = grant(report.WantTwins, s.Split.Twins)
	return fmt.Sprintf("in sync, as the primary asks: %v, with the twins %v", names, twins)
}

// maybeRecreate starts a shard afresh on the least busy node, when those that could lead it stay away.
func (r *round) maybeRecreate(s *cluster.Shard) (why string) {
	if slices.ContainsFunc(s.Copies, func(node string) bool {
		_, inSync := s.Member(node)
		return r.view.Node(node) != nil && (inSync || s.Forced)
	}) {
		return ""
	}
	home := placement.NodeForEmptyShard(r.view, s.ID)
	if home == nil || !r.waited(wait{shard: s.ID, version: s.Version, homeless: true}, restartPatiences) {
		return ""
	}
	why = fmt.Sprintf("%s is gone: starting empty on %s", s.InSync[0].Node, home.Node)
	s.BeginElection("")
	s.Primary = home.Node
	s.Copies = []string{home.Node}
	s.InSync = []cluster.Member{home.Member}
	s.Move = cluster.Move{}
	s.StartEmpty()
	s.WaitOut = true
	return why
}
