// Package swat is the Status Watcher and reAct Team: it decides which copy of a shard is primary and which
// are in sync, and keeps that in ZooKeeper.
//
// A [Decider] makes the decisions, from a view and the time alone. A [Member] applies them
// while it is leader, [Session] is a node's side of ZooKeeper, and [Standalone] does both for a lone node.
package swat

import (
	"fmt"
	"slices"
	"time"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/record"
)

// DefaultPatience is how long an election waits for a member that is registered and has not reported.
const DefaultPatience = time.Second

// restartPatiences is how many times that long a node that is down gets to come back, where going on
// without it is safe but costly.
const restartPatiences = 5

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

// Decider turns views into changes. All that it remembers is since when it has waited for something, so a
// new leader carries on from ZooKeeper alone.
type Decider struct {
	Patience time.Duration

	waits map[wait]clock.Instant
}

type wait struct {
	shard    cluster.ShardID
	version  int32
	homeless bool
}

// round is one call of Decide.
type round struct {
	*Decider
	now   clock.Instant
	view  *cluster.View
	waits map[wait]clock.Instant // those that go on
	next  clock.Instant
}

// Decide returns what to write, and when to ask again even if the view stays the same.
func (d *Decider) Decide(now clock.Instant, view *cluster.View) (changes []Change, next clock.Instant) {
	r := &round{Decider: d, now: now, view: view, waits: map[wait]clock.Instant{}, next: clock.Never}
	for i := range view.Catalog.Keyspaces {
		changes = append(changes, r.createShards(&view.Catalog.Keyspaces[i])...)
	}
	for _, shard := range view.Shards {
		if view.Catalog.Dropped(shard.ID.Keyspace) {
			changes = append(changes, Change{Delete, shard, "its keyspace was dropped"})
		} else if keyspace := view.Catalog.WithID(shard.ID.Keyspace); keyspace != nil {
			if why := r.review(keyspace, &shard); why != "" {
				changes = append(changes, Change{Update, shard, why})
			}
		}
	}
	d.waits = r.waits
	return changes, r.next
}

// waited reports whether so many patiences have passed since the rounds began to ask about w.
func (r *round) waited(w wait, patiences int) bool {
	since, known := r.Decider.waits[w]
	if !known {
		since = r.now
	}
	r.waits[w] = since
	due := since.Add(time.Duration(patiences) * r.Patience)
	if r.now < due {
		r.next = min(r.next, due)
	}
	return r.now >= due
}

// createShards cuts the ring into equal ranges, and deals their copies out to the nodes in turn.
func (r *round) createShards(k *cluster.Keyspace) (changes []Change) {
	nodes := r.view.Nodes
	if len(r.view.ShardsOf(k.ID)) >= k.Shards || k.Check(len(nodes)) != nil {
		return nil
	}
	bound := func(i int) uint32 { return uint32(uint64(i) << 32 / uint64(k.Shards)) }
	for i := range k.Shards {
		s := cluster.Shard{ID: cluster.ShardID{Keyspace: k.ID, Index: uint32(i)}, First: bound(i), Last: bound(i+1) - 1, Epoch: 1}
		if r.view.Shard(s.ID) != nil {
			continue
		}
		for j := range k.Copies {
			node := nodes[(int(k.ID)-1+i+j)%len(nodes)]
			s.Copies, s.InSync = append(s.Copies, node.Node), append(s.InSync, node.Member)
		}
		s.Primary = s.Copies[0]
		changes = append(changes, Change{Create, s, "a new shard, on " + s.Primary})
	}
	return changes
}

// review makes at most one change to s, whose slices it shares with the view, and says why.
func (r *round) review(k *cluster.Keyspace, s *cluster.Shard) (why string) {
	if s.Epoch >= record.MaxEpoch {
		return ""
	}
	if epoch, ok := k.AcceptLoss[s.ID.Index]; ok && epoch == s.Epoch {
		beginElection(s, "")
		s.Forced = true
		return "an operator accepts the loss of data"
	}
	if k.Movable() {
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
		return r.weigh(k, s, report.Want)
	}
	for _, m := range s.InSync {
		if r.accuses(m, s) {
			why := fmt.Sprintf("%s has lost its primary %s", m.Node, s.Primary)
			beginElection(s, s.Primary)
			return why
		}
	}
	switch {
	case report != nil && report.Exhausted:
		beginElection(s, "")
		return "the epoch is running out of numbers"
	case report != nil && report.Serving && !s.Active:
		s.Active, s.WaitOut = true, false
		return s.Primary + " serves"
	}
	return ""
}

// maybeDepose handles a primary that is not registered. With nobody to take over it is left in place,
// since it may only be cut off from ZooKeeper.
func (r *round) maybeDepose(s *cluster.Shard) (why string) {
	if !slices.ContainsFunc(s.InSync, func(m cluster.Member) bool { return r.view.Node(m.Node) != nil }) {
		return ""
	}
	why = fmt.Sprintf("the primary %s has gone or restarted", s.Primary)
	beginElection(s, s.Primary)
	return why
}

func (r *round) accuses(m cluster.Member, s *cluster.Shard) bool {
	said := r.view.Report(m.Node, s)
	return said != nil && said.PrimaryLost && r.view.Running(m)
}

// weigh answers a primary's request, unless it would be left with too few copies for writes while those
// that it has lost are enough, and alive. Then it is the primary that has been cut off.
func (r *round) weigh(k *cluster.Keyspace, s *cluster.Shard, want []cluster.Member) (why string) {
	registered, accusing := 0, 0
	for _, m := range s.InSync {
		if !slices.Contains(want, m) && r.view.Running(m) {
			if registered++; r.accuses(m, s) {
				accusing++
			}
		}
	}
	switch {
	case len(want) >= k.MinCopies || registered < k.MinCopies:
	case accusing >= k.MinCopies:
		why = fmt.Sprintf("%s is cut off from its secondaries", s.Primary)
		beginElection(s, s.Primary)
		return why
	case !r.waited(wait{shard: s.ID, version: s.Version}, 1):
		return ""
	}
	return r.answer(s, want)
}

// answer grants a primary's request for an in-sync set, as far as it can. The write raises the version
// even if nothing else changes, which is how the primary learns of a no.
func (r *round) answer(s *cluster.Shard, want []cluster.Member) (why string) {
	set, names := []cluster.Member{s.Leader()}, []string{s.Primary}
	for _, m := range want {
		if !slices.Contains(names, m.Node) && slices.Contains(s.Copies, m.Node) && (slices.Contains(s.InSync, m) || r.view.Running(m)) {
			set, names = append(set, m), append(names, m.Node)
		}
	}
	s.InSync = set
	return fmt.Sprintf("in sync, as the primary asks: %v", names)
}

// maybeRecreate starts a one-copy cache shard afresh on the least busy node, when its own stays away.
func (r *round) maybeRecreate(s *cluster.Shard) (why string) {
	if len(r.view.Nodes) == 0 || r.view.Node(s.Copies[0]) != nil ||
		!r.waited(wait{s.ID, s.Version, true}, restartPatiences) {
		return ""
	}
	home := slices.MinFunc(r.view.Nodes, func(a, b cluster.Node) int { return r.primaries(a.Node) - r.primaries(b.Node) })
	why = fmt.Sprintf("%s is gone: starting empty on %s", s.Copies[0], home.Node)
	beginElection(s, "")
	s.Primary, s.Copies, s.InSync = home.Node, []string{home.Node}, []cluster.Member{home.Member}
	s.Floor, s.WaitOut = s.Epoch, true
	return why
}

func (r *round) primaries(node string) (count int) {
	for i := range r.view.Shards {
		if r.view.Shards[i].Primary == node {
			count++
		}
	}
	return count
}
