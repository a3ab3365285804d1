package cluster

import (
	"errors"
	"slices"
	"time"
)

// Defaults and limits of placement.
const (
	defaultMoves     = 2
	defaultMoveRate  = 128 << 20
	defaultDeadAfter = time.Minute

	maxMoves     = 64
	minMoveRate  = 1 << 20
	minDeadAfter = time.Second
)

// Placement is what an operator has said about where copies go. A setting that is zero has its default.
type Placement struct {
	// Paused means that nothing moves just to even the load out.
	Paused bool `json:"paused,omitempty"`
	// Moves is how many moves, splits and handovers may be under way at once.
	Moves int `json:"moves,omitempty"`
	// Rate is how fast each move copies its data, in bytes a second.
	Rate uint64 `json:"rate,omitempty"`
	// DeadAfter is how long a node may stay away before its copies are made anew on other nodes.
	DeadAfter time.Duration `json:"dead_after_ns,omitempty"`
	// Draining are the nodes that are to hold nothing.
	Draining []string `json:"draining,omitempty"`
	// Removed are the nodes that are to hold nothing, and are not to run either.
	Removed []string `json:"removed,omitempty"`
	// Together has one node lead all shards of the keyspaces that have a copy on every node.
	Together bool `json:"together,omitempty"`
}

// WithDefaults fills in the settings that are zero.
func (p Placement) WithDefaults() Placement {
	setDefault(&p.Moves, defaultMoves)
	setDefault(&p.Rate, defaultMoveRate)
	setDefault(&p.DeadAfter, defaultDeadAfter)
	return p
}

// Check returns an error unless the settings can be followed.
func (p Placement) Check() error {
	p = p.WithDefaults()
	if p.Moves < 1 || p.Moves > maxMoves || p.Rate < minMoveRate || p.DeadAfter < minDeadAfter {
		return errors.New("give 1 to 64 moves, a rate of 1 MiB or more, " +
			"and a second or more until a node counts as dead")
	}
	return nil
}

// Shuns reports whether a node is to hold no copies, because it is being drained or has been removed.
func (p Placement) Shuns(node string) bool {
	return slices.Contains(p.Draining, node) || slices.Contains(p.Removed, node)
}

// Homes is the name under which [View.EligibleNodes] was released.
func (v *View) Homes() []Node { return v.EligibleNodes() }

// EligibleNodes returns the nodes that are eligible for copies: they run, are not about to stop, and are not being
// drained.
func (v *View) EligibleNodes() []Node {
	ineligible := func(n Node) bool { return n.Leaving || v.Catalog.Placement.Shuns(n.Node) }
	return slices.DeleteFunc(slices.Clone(v.Nodes), ineligible)
}

// Held returns how many copies a node holds.
func (v *View) Held(node string) (count int) {
	for _, s := range v.Configs() {
		if slices.Contains(s.Copies, node) && !v.Catalog.Dropped(s.ID.Keyspace) {
			count++
		}
	}
	return count
}

// Move is a change of a shard's copies that is under way. To is among them from its start, and From until its
// end. One of the two is empty if the shard only gains a copy, or only loses one.
type Move struct {
	From string `json:"from,omitempty"`
	To   string `json:"to,omitempty"`
}

// Split is the halving of a shard, while it is being prepared. Beside each copy a second one, its twin, follows the
// same primary, under the index of the shard that it will belong to. Once all twins are in sync, one write cuts the
// range in two. Both halves then have every write, and each holds an election.
type Split struct {
	Index uint32   `json:"index,omitempty"` // of the new shard; 0 if there is no split
	Twins []Member `json:"twins,omitempty"` // the twins that are in sync
}

// TwinID returns the id under which the twins of a shard are held.
func (s *Shard) TwinID() ShardID { return ShardID{Keyspace: s.ID.Keyspace, Index: s.Split.Index} }

// otherHalf returns the configuration for the half that is being split off and is no shard yet, or nil.
func (s *Shard) otherHalf() *Shard {
	if s.Split.Index == 0 {
		return s.Child
	}
	twin := *s
	twin.ID = s.TwinID()
	twin.Twin = true
	twin.Split = Split{}
	return &twin
}

// Config returns the configuration of a shard, or of a half that is being split off, or nil.
func (v *View) Config(id ShardID) *Shard {
	if s := v.Shard(id); s != nil {
		return s
	}
	for _, parent := range v.ShardsOf(id.Keyspace) {
		if s := parent.otherHalf(); s != nil && s.ID == id {
			return s
		}
	}
	return nil
}

// Configs returns the configurations of all shards, and of all halves that are being split off.
func (v *View) Configs() (all []*Shard) {
	for i := range v.Shards {
		all = append(all, &v.Shards[i])
		if s := v.Shards[i].otherHalf(); s != nil && v.Shard(s.ID) == nil {
			all = append(all, s)
		}
	}
	return all
}
