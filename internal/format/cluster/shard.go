package cluster

import (
	"cmp"
	"fmt"
	"math/bits"
	"slices"

	"github.com/hydradb/hydradb/internal/format/record"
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

// Shard is a shard's configuration, which only the SWAT leader writes.
type Shard struct {
	ID ShardID `json:"id"`
	// First and Last bound the top 32 bits of its keys' hashes.
	First   uint32 `json:"first"`
	Last    uint32 `json:"last"`
	Version int32  `json:"version"` // raised by every write
	Epoch   uint32 `json:"epoch"`
	// Primary is empty during an election. An epoch gets one primary at most.
	Primary string   `json:"primary"`
	InSync  []Member `json:"in_sync"` // with the primary
	Copies  []string `json:"copies"`  // the nodes that should hold it, the preferred primary first
	Active  bool     `json:"active"`  // the primary has said that it serves

	Suspect string `json:"suspect,omitempty"`  // the election does not wait for this node
	Forced  bool   `json:"forced,omitempty"`   // the election may choose from outside the in-sync set
	WaitOut bool   `json:"wait_out,omitempty"` // the primary must wait out a tenure that it did not grant
	Floor   uint32 `json:"floor,omitempty"`    // the epoch in which a cache last started empty; earlier data is void
	Tenured bool   `json:"tenured,omitempty"`  // the primary holds a tenure, so the shard can start empty elsewhere
	Reason  string `json:"reason,omitempty"`   // for the epoch
	Planned bool   `json:"planned,omitempty"`  // nothing had failed
	Stalls  int    `json:"stalls,omitempty"`   // primaries in a row that were replaced for not starting to serve

	// Stored is the latest epoch whose start is known to be on the disk of every copy in sync. A disk that ends
	// before it is from the past.
	Stored uint32 `json:"stored,omitempty"`
	// Terms are zero until they first change: see Keyspace.For. Former are those of earlier epochs, for as long as a
	// lease may still run under them or a disk may lack what the new ones promise.
	Terms  Terms `json:"terms,omitzero"`
	Former Terms `json:"former,omitzero"`

	Successor string `json:"successor,omitempty"` // of a handover, until a primary serves
	Move      Move   `json:"move,omitzero"`
	Split     Split  `json:"split,omitzero"`
	Child     *Shard `json:"child,omitempty"`   // from the cut of a split, until that shard has been created
	Depth     int    `json:"depth,omitempty"`   // how often its range has been halved
	Pruning   bool   `json:"pruning,omitempty"` // it still holds keys of the other half
	// this stands for a shard's twins, which follow its primary and never lead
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
func (s *Shard) Holds(hash uint64) bool { return uint32(hash>>32)-s.First <= s.Last-s.First }

// Share returns the shard's part of an amount that is spread over the whole ring.
func (s *Shard) Share(amount uint64) uint64 {
	high, low := bits.Mul64(amount, uint64(s.Last-s.First)+1)
	return high<<32 | low>>32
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

// Report is what a copy tells SWAT. It changes only when SWAT has something to do.
type Report struct {
	Shard ShardID `json:"shard"`
	Epoch uint32  `json:"epoch"`

	// During an election, once the copy has fenced the old primary:
	End    record.Position `json:"end,string,omitempty"`
	Void   bool            `json:"void,omitempty"`   // it holds part of a snapshot
	Behind bool            `json:"behind,omitempty"` // it lacks a record that had landed

	// From a secondary:
	PrimaryLost bool `json:"primary_lost,omitempty"`

	// From the primary:
	Serving   bool     `json:"serving,omitempty"`
	Stored    bool     `json:"stored,omitempty"`    // every disk that it waits for has the start of the epoch
	Exhausted bool     `json:"exhausted,omitempty"` // it needs a new epoch before its numbers run out
	Pruned    bool     `json:"pruned,omitempty"`
	Want      []Member `json:"want,omitempty"` // the in-sync set that it asks for
	WantTwins []Member `json:"want_twins,omitempty"`
	Version   int32    `json:"version,omitempty"` // of the configuration that Want is meant to change
	// Heirs are the copies in sync that it would hand over to, because their disks work better than its own.
	Heirs []string `json:"heirs,omitempty"`
}

// Reports are all reports of one run of a node.
type Reports struct {
	Incarnation uint64   `json:"incarnation,string"`
	Shards      []Report `json:"shards"` // in order
	// DiskState is published in the node's registration, where every process sees it.
	DiskState DiskState `json:"-"`
}
