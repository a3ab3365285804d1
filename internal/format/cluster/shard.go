package cluster

import (
	"cmp"
	"fmt"
	"math/bits"
	"slices"
)

// ShardID names a shard.
type ShardID struct {
	Keyspace uint32 `json:"keyspace"`
	Index    uint32 `json:"index"`
}

func (id ShardID) String() string { return fmt.Sprintf("%d-%d", id.Keyspace, id.Index) }

// Compare orders shards by keyspace and index.
func (id ShardID) Compare(other ShardID) int {
	return cmp.Or(cmp.Compare(id.Keyspace, other.Keyspace), cmp.Compare(id.Index, other.Index))
}

// Member is one run of a node.
type Member struct {
	Node        string `json:"node"`
	Incarnation uint64 `json:"incarnation,string"` // new at each start
	Disk        uint64 `json:"disk,string"`        // new for each data folder
}

// Shard is a shard's configuration, which only the SWAT leader writes. Package swat says what holds for it.
type Shard struct {
	ID ShardID `json:"id"`
	// First and Last bound the top 32 bits of its keys' hashes. Both belong to the range.
	First uint32 `json:"first"`
	Last  uint32 `json:"last"`
	// Version is raised by every write of the configuration.
	Version int32 `json:"version"`
	// Epoch is raised by every election. An epoch gets one primary at most.
	Epoch uint32 `json:"epoch"`
	// Primary is the node that leads in this epoch. It is empty during the election.
	Primary string `json:"primary"`
	// InSync are the copies that have every acknowledged write, the primary among them.
	InSync []Member `json:"in_sync"`
	// Copies are the nodes that should hold the shard, the preferred primary first.
	Copies []string `json:"copies"`
	// Active means that the primary has reported that it serves.
	Active bool `json:"active"`

	// Suspect is the primary against which the election was called. If another member can be elected, the election does
	// not wait for the suspect's report.
	Suspect string `json:"suspect,omitempty"`
	// Forced means that an operator accepts a loss of data, so the election may choose from outside the in-sync set.
	Forced bool `json:"forced,omitempty"`
	// WaitOut means that an earlier primary may hold a lease which the new one did not grant. The new primary waits for
	// the length of a tenure before it serves.
	WaitOut bool `json:"wait_out,omitempty"`
	// Floor is the epoch in which the shard last started empty. Copies drop data from before it.
	Floor uint32 `json:"floor,omitempty"`
	// Tenured means that the primary serves only while it holds a tenure, so that the shard can start empty elsewhere.
	Tenured bool `json:"tenured,omitempty"`
	// Reason tells an operator why the epoch began.
	Reason string `json:"reason,omitempty"`
	// Planned means that the epoch began although nothing had failed.
	Planned bool `json:"planned,omitempty"`
	// Stalls counts the primaries in a row that were replaced for not starting to serve.
	Stalls int `json:"stalls,omitempty"`

	// Stored is the latest epoch whose start is known to be on the disk of every copy in sync. A disk that ends
	// before it is from the past.
	Stored uint32 `json:"stored,omitempty"`
	// Terms are the durability and the lease of this epoch. They are zero until they first change: see Keyspace.For.
	Terms Terms `json:"terms,omitzero"`
	// Former are the terms of earlier epochs, for as long as a lease may still run under them or a disk may lack what
	// the new terms promise.
	Former Terms `json:"former,omitzero"`

	// Successor is the node that a handover wants elected. It stays until a primary serves.
	Successor string `json:"successor,omitempty"`
	// Move is the change of Copies that is under way.
	Move Move `json:"move,omitzero"`
	// Split is the halving that is being prepared.
	Split Split `json:"split,omitzero"`
	// Child is the half that a split has cut off, until that half has been created as a shard.
	Child *Shard `json:"child,omitempty"`
	// Depth is how often the range has been halved.
	Depth int `json:"depth,omitempty"`
	// Pruning means that the copies still hold keys of the other half.
	Pruning bool `json:"pruning,omitempty"`
	// Twin marks the configuration that View.Config derives for a shard's twins, which follow its primary and never
	// lead. It is never stored.
	Twin bool `json:"-"`
}

// BeginElection starts an epoch without a primary. Each copy that sees it fences the old primary and reports
// where its log ends; a second write then names the new one.
func (s *Shard) BeginElection(suspect string) {
	s.Epoch++
	s.Primary = ""
	s.Suspect = suspect
	s.Active = false
	s.Forced = false
	s.Successor = ""
	s.Split.Twins = nil
}

// StartEmpty makes all data from before the present epoch void.
func (s *Shard) StartEmpty() {
	s.Floor = s.Epoch
	s.Stored = 0
}

// Limit returns the memory that a copy may use, which until it has been pruned is that of both halves.
func (s *Shard) Limit(k *Keyspace) uint64 {
	if s.Pruning {
		return 2 * s.Share(k.Memory)
	}
	return s.Share(k.Memory)
}

// Newer reports whether s came after another configuration of the shard. Versions start again when
// ZooKeeper is rebuilt; epochs do not.
func (s *Shard) Newer(other *Shard) bool {
	return cmp.Or(cmp.Compare(s.Epoch, other.Epoch), cmp.Compare(s.Version, other.Version)) > 0
}

// Holds reports whether a key with that hash belongs to the shard.
func (s *Shard) Holds(hash uint64) bool {
	offset := uint32(hash>>32) - s.First // below First, this wraps around to more than any offset in the range
	return offset <= s.Last-s.First
}

// Share returns the shard's part of an amount that is spread over the whole ring.
func (s *Shard) Share(amount uint64) uint64 {
	width := uint64(s.Last-s.First) + 1
	high, low := bits.Mul64(amount, width)
	return high<<32 | low>>32 // the 128-bit product, divided by the 2^32 places of the ring
}

// Member returns the run of a node that is in sync.
func (s *Shard) Member(node string) (Member, bool) {
	if i := slices.IndexFunc(s.InSync, func(m Member) bool { return m.Node == node }); i >= 0 {
		return s.InSync[i], true
	}
	return Member{}, false
}

// Leader returns the run of a node that is primary, or the zero member during an election.
func (s *Shard) Leader() Member {
	m, _ := s.Member(s.Primary)
	return m
}
