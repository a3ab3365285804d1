package placement

import (
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// Step is a shard's next configuration, or a new shard.
type Step struct {
	Shard cluster.Shard
	New   bool   // the shard is to be created
	Why   string // for the log
}

// Conditions are the facts that take a clock to know, and that the caller therefore supplies.
type Conditions struct {
	Dead    map[string]bool // nodes that have been away for too long
	Settled bool            // no node has come or gone lately
}

// Plan returns the next steps, at most one for each shard.
func Plan(view *cluster.View, c Conditions) []Step {
	p := newPlanner(view, c)
	for i := range view.Catalog.Keyspaces {
		p.createShards(&view.Catalog.Keyspaces[i])
	}
	for i := range view.Shards {
		p.createChild(&view.Shards[i])
	}

	// The first rule that changes a shard has it for this plan.
	rules := []rule{
		p.leaveFaultyDisk,
		p.relieveStoppingNode,
		p.continueChange,
		p.repairCopies,
		p.followSettings,
		p.changeTerms,
	}
	for _, r := range rules {
		p.tryOnAll(r)
	}

	if c.Settled && !p.settings.Paused && len(p.steps) == 0 && p.allNodesPresent() {
		balancer{p}.balance()
	}
	return p.steps
}

// Idle reports whether nothing is under way, and nothing is due unless a node stays away.
func Idle(view *cluster.View) bool {
	if view.ChangingTerms() || slices.ContainsFunc(view.Shards, Busy) {
		return false
	}
	return len(Plan(view, Conditions{Settled: true})) == 0
}

// Busy reports whether a planned change of a shard is under way.
func Busy(s cluster.Shard) bool {
	return moving(&s) || splitting(&s) || s.Successor != ""
}

func moving(s *cluster.Shard) bool { return s.Move != cluster.Move{} }

// splitting reports whether a shard is at any stage of a split, before the cut or after it.
func splitting(s *cluster.Shard) bool { return s.Split.Index != 0 || s.Child != nil || s.Pruning }

// planner is one call of Plan.
type planner struct {
	Conditions
	view     *cluster.View
	settings cluster.Placement
	loads    *loads // as they will be after the steps so far

	// budget is how many more moves, splits and handovers may begin. Urgent ones begin even when it is used up.
	budget  int
	steps   []Step
	stepped map[cluster.ShardID]bool // the shards that a rule has changed
}

func newPlanner(view *cluster.View, c Conditions) *planner {
	p := &planner{
		Conditions: c,
		view:       view,
		settings:   view.Catalog.Placement.WithDefaults(),
		loads:      measureLoads(view),
		stepped:    map[cluster.ShardID]bool{},
	}
	p.budget = p.settings.Moves
	for i := range view.Shards {
		s := &view.Shards[i]
		if s.Move.To != "" || s.Split.Index != 0 || s.Successor != "" {
			p.budget--
		}
	}
	return p
}

// rule changes s and says why, or leaves it alone and returns "". The slices in s are shared with the view, so a rule
// replaces a slice and never writes into it.
type rule func(k *cluster.Keyspace, s *cluster.Shard) (why string)

func (p *planner) tryOnAll(r rule) {
	for i := range p.view.Shards {
		p.try(&p.view.Shards[i], r)
	}
}

// try applies a rule to a shard that serves and has had no step yet, and reports whether that made a step.
func (p *planner) try(old *cluster.Shard, r rule) (stepped bool) {
	k := p.view.Catalog.WithID(old.ID.Keyspace)
	if k == nil || !old.Active || !p.view.Running(old.Leader()) || p.stepped[old.ID] || old.Child != nil {
		return false
	}
	s := *old
	why := r(k, &s)
	if why == "" {
		return false
	}
	p.loads.remove(old)
	p.loads.add(&s)
	p.steps = append(p.steps, Step{Shard: s, Why: why})
	p.stepped[s.ID] = true
	return true
}

// allNodesPresent reports whether no node is about to stop, and no node that holds a copy is expected back.
func (p *planner) allNodesPresent() bool {
	leaving := func(n cluster.Node) bool { return n.Leaving }
	expectedBack := func(node string) bool { return p.view.Node(node) == nil && !p.Dead[node] }
	missesCopy := func(s cluster.Shard) bool { return slices.ContainsFunc(s.Copies, expectedBack) }
	return !slices.ContainsFunc(p.view.Nodes, leaving) && !slices.ContainsFunc(p.view.Shards, missesCopy)
}

// createShards cuts a new keyspace's ring into equal ranges. It deals out all primaries, and then the secondaries.
func (p *planner) createShards(k *cluster.Keyspace) {
	if len(p.view.ShardsOf(k.ID)) >= k.Shards || k.Check(len(p.loads.eligible)) != nil {
		return
	}
	var shards []cluster.Shard
	for index := range k.Shards {
		id := cluster.ShardID{Keyspace: k.ID, Index: uint32(index)}
		if p.view.Shard(id) != nil {
			continue
		}
		s := cluster.Shard{ID: id, Epoch: max(k.FirstEpoch, 1), Tenured: k.Movable()}
		s.First, s.Last = k.Bounds(index)
		s.Primary = p.firstPrimary(k, index)
		s.Copies = []string{s.Primary}
		p.loads.add(&s)
		shards = append(shards, s)
	}
	for _, s := range shards {
		p.loads.remove(&s)
		for len(s.Copies) < k.Copies {
			s.Copies = append(s.Copies, p.loads.bestNodeForCopy(k, &s, ""))
		}
		for _, node := range s.Copies {
			s.InSync = append(s.InSync, p.view.Node(node).Member) // all are empty, and so equal
		}
		p.loads.add(&s)
		p.steps = append(p.steps, Step{Shard: s, New: true, Why: "a new shard, on " + s.Primary})
	}
}

// firstPrimary returns the node that leads a shard of a new keyspace.
func (p *planner) firstPrimary(k *cluster.Keyspace, index int) string {
	if p.loads.keepsTogether(k) {
		return p.loads.commonPrimary(k)
	}
	inTurn := p.loads.eligibleFrom(int(k.ID) - 1 + index)
	return p.loads.bestPrimary(k, inTurn)
}

// NodeForEmptyShard returns the best node for a shard that starts empty, or nil if there is none.
func NodeForEmptyShard(view *cluster.View, id cluster.ShardID) *cluster.Node {
	loads := measureLoads(view)
	best := loads.bestPrimary(view.Catalog.WithID(id.Keyspace), loads.eligible)
	return view.Node(best)
}
