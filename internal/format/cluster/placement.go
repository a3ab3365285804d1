package cluster

import (
	"errors"
	"slices"
	"time"
)

// Placement is what an operator has said about where copies go. A setting that is zero has its default.
type Placement struct {
	Paused    bool          `json:"paused,omitempty"` // nothing moves just to even the load out
	Moves     int           `json:"moves,omitempty"`  // under way at once
	Rate      uint64        `json:"rate,omitempty"`   // of each, in bytes a second
	DeadAfter time.Duration `json:"dead_after_ns,omitempty"`
	Draining  []string      `json:"draining,omitempty"` // nodes that are to hold nothing
	Removed   []string      `json:"removed,omitempty"`  // and those that are not to run either
	// Together has one node lead all shards of the keyspaces that have a copy on every node.
	Together bool `json:"together,omitempty"`
}

// WithDefaults fills in the settings that are zero.
func (p Placement) WithDefaults() Placement {
	setDefault(&p.Moves, 2)
	setDefault(&p.Rate, 128<<20)
	setDefault(&p.DeadAfter, time.Minute)
	return p
}

// Check returns an error unless the settings can be followed.
func (p Placement) Check() error {
	p = p.WithDefaults()
	if p.Moves < 1 || p.Moves > 64 || p.Rate < 1<<20 || p.DeadAfter < time.Second {
		return errors.New("give 1 to 64 moves, a rate of 1 MiB or more, and a second or more until a node counts as dead")
	}
	return nil
}

// Shuns reports whether a node is to hold no copies.
func (p Placement) Shuns(node string) bool {
	return slices.Contains(p.Draining, node) || slices.Contains(p.Removed, node)
}

// Homes returns the nodes that can be given copies.
func (v *View) Homes() []Node {
	return slices.DeleteFunc(slices.Clone(v.Nodes), func(n Node) bool { return n.Leaving || v.Catalog.Placement.Shuns(n.Node) })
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

// Split is the halving of a shard, until its cut. Beside each copy a twin follows the same primary, under the
// index of the shard that it will belong to. So at the cut both halves have every write, and hold an election.
type Split struct {
	Index uint32   `json:"index,omitempty"` // 0 if there is no split
	Twins []Member `json:"twins,omitempty"` // those that are in sync
}

// TwinID returns the id under which the twins of a shard are held.
func (s *Shard) TwinID() ShardID { return ShardID{s.ID.Keyspace, s.Split.Index} }

// offspring returns the configuration for the copies of a half that is no shard yet, or nil.
func (s *Shard) offspring() *Shard {
	if s.Split.Index == 0 {
		return s.Child
	}
	twin := *s
	twin.ID = s.TwinID()
	twin.Twin = true
	twin.Split = Split{}
	return &twin
}

// Config is Shard, for the halves that are being split off too.
func (v *View) Config(id ShardID) *Shard {
	if s := v.Shard(id); s != nil {
		return s
	}
	for _, parent := range v.ShardsOf(id.Keyspace) {
		if s := parent.offspring(); s != nil && s.ID == id {
			return s
		}
	}
	return nil
}

// Configs returns all that Config does.
func (v *View) Configs() (all []*Shard) {
	for i := range v.Shards {
		all = append(all, &v.Shards[i])
		if s := v.Shards[i].offspring(); s != nil && v.Shard(s.ID) == nil {
			all = append(all, s)
		}
	}
	return all
}
