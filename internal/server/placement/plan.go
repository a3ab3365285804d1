// Package placement decides which nodes hold and lead each shard, and when a shard is split. It is a function of
// the view alone, and every step is one write of one shard, so whoever leads SWAT can carry on.
package placement

import (
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// Step is a shard's next configuration, or a new shard.
type Step struct {
	Shard cluster.Shard
	New   bool
	Why   string
}

// Conditions are what takes a clock to know.
type Conditions struct {
	Dead    map[string]bool // nodes that have been away for too long
	Settled bool            // no node has come or gone lately
}

type planner struct {
	Conditions
	*loads
	view     *cluster.View
	settings cluster.Placement
	budget   int // moves that may begin
	steps    []Step
	stepped  map[cluster.ShardID]bool
}

func newPlanner(view *cluster.View, c Conditions) *planner {
	p := &planner{Conditions: c, loads: measure(view), view: view, stepped: map[cluster.ShardID]bool{}}
	p.settings = view.Catalog.Placement.WithDefaults()
	p.budget = p.settings.Moves
	for i := range view.Shards {
		if s := &view.Shards[i]; s.Move.To != "" || s.Split.Index != 0 || s.Successor != "" {
			p.budget--
		}
	}
	return p
}

// Plan returns the next steps, at most one for each shard.
func Plan(view *cluster.View, c Conditions) []Step {
	p := newPlanner(view, c)
	for i := range view.Catalog.Keyspaces {
		p.found(&view.Catalog.Keyspaces[i])
	}
	for _, s := range view.Shards {
		p.deliver(s)
	}
	for _, rule := range []rule{p.leaveFaultyDisk, p.relieve, p.carryOn, p.repair, p.obey, p.changeTerms} {
		p.each(rule)
	}
	if c.Settled && !p.settings.Paused && len(p.steps) == 0 && p.allPresent() {
		p.evenOut()
	}
	return p.steps
}

// Idle reports whether nothing is under way, and nothing is due unless a node stays away.
func Idle(view *cluster.View) bool {
	if view.ChangingTerms() {
		return false
	}
	return !slices.ContainsFunc(view.Shards, Busy) && len(Plan(view, Conditions{Settled: true})) == 0
}

// Busy reports whether a planned change of a shard is under way.
func Busy(s cluster.Shard) bool {
	return s.Move != cluster.Move{} || s.Split.Index != 0 || s.Child != nil || s.Successor != "" || s.Pruning
}

// rule changes s and says why, or leaves it alone. It shares the slices of s with the view.
type rule func(k *cluster.Keyspace, s *cluster.Shard) (why string)

func (p *planner) each(r rule) {
	for i := range p.view.Shards {
		p.try(&p.view.Shards[i], r)
	}
}

// try applies a rule to a shard that serves and has had no step yet.
func (p *planner) try(old *cluster.Shard, r rule) bool {
	k := p.view.Catalog.WithID(old.ID.Keyspace)
	if k == nil || !old.Active || !p.view.Running(old.Leader()) || p.stepped[old.ID] || old.Child != nil {
		return false
	}
	s := *old
	why := r(k, &s)
	if why != "" {
		p.add(old, -1)
		p.add(&s, 1)
		p.steps = append(p.steps, Step{Shard: s, Why: why})
		p.stepped[s.ID] = true
	}
	return why != ""
}

func (p *planner) allPresent() bool {
	return !slices.ContainsFunc(p.view.Nodes, func(n cluster.Node) bool { return n.Leaving }) &&
		!slices.ContainsFunc(p.view.Shards, func(s cluster.Shard) bool {
			return slices.ContainsFunc(s.Copies, func(node string) bool { return p.view.Node(node) == nil && !p.Dead[node] })
		})
}

// found cuts a new keyspace's ring into equal ranges, and deals their copies out.
func (p *planner) found(k *cluster.Keyspace) {
	if len(p.view.ShardsOf(k.ID)) >= k.Shards || k.Check(len(p.homes)) != nil {
		return
	}
	var shards []cluster.Shard
	for i := range k.Shards {
		s := cluster.Shard{ID: cluster.ShardID{Keyspace: k.ID, Index: uint32(i)}, Tenured: k.Movable()}
		s.Epoch = max(k.FirstEpoch, 1)
		s.First, s.Last = k.Bounds(i)
		if p.view.Shard(s.ID) == nil {
			s.Primary = p.bestLeader(k, p.homesFrom(int(k.ID)-1+i))
			if p.keepsTogether(k) {
				s.Primary = p.commonLeader(k)
			}
			s.Copies = []string{s.Primary}
			p.add(&s, 1)
			shards = append(shards, s)
		}
	}
	for _, s := range shards {
		p.add(&s, -1)
		for len(s.Copies) < k.Copies {
			s.Copies = append(s.Copies, p.bestHome(k, &s, ""))
		}
		for _, node := range s.Copies {
			s.InSync = append(s.InSync, p.view.Node(node).Member)
		}
		p.add(&s, 1)
		p.steps = append(p.steps, Step{Shard: s, New: true, Why: "a new shard, on " + s.Primary})
	}
}

// Home returns the best node for a shard that starts empty, or nil if there is none.
func Home(view *cluster.View, id cluster.ShardID) *cluster.Node {
	p := newPlanner(view, Conditions{})
	return view.Node(p.bestLeader(view.Catalog.WithID(id.Keyspace), p.homes))
}
