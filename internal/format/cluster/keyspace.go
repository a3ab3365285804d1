package cluster

import (
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
)

// Mode says what a full keyspace does.
type Mode string

// The modes.
const (
	Store Mode = "store" // refuses to grow
	Cache Mode = "cache" // evicts
)

// Eviction says how a cache chooses what to forget.
type Eviction string

// The evictions.
const (
	PDLA    Eviction = "pdla"    // keeps what is read most
	GDWheel Eviction = "gdwheel" // keeps what is costly and was read lately
	Recency Eviction = "recency" // keeps what clients have stamped lately, which takes direct SET
)

// Durability says what survives when every copy dies at once.
type Durability string

// The durabilities.
const (
	None  Durability = "none"
	Async Durability = "async"
	Sync  Durability = "sync"
)

// Check returns an error unless d is one of the durabilities.
func (d Durability) Check() error {
	if d != None && d != Async && d != Sync {
		return fmt.Errorf("unknown durability %q: use none, async or sync", d)
	}
	return nil
}

// Defaults and limits of keyspaces.
const (
	DefaultKeyspace = "default"
	DefaultCopies   = 3
	DefaultMemory   = 1 << 30
	DefaultLease    = 250 * time.Millisecond

	MaxShards = 1024

	maxKeyspaces   = 256
	maxCopies      = 7
	minShardMemory = 64 << 10
	maxMemory      = 1 << 60
	minLease       = 10 * time.Millisecond
	maxLease       = time.Minute
)

// Keyspace is a named set of keys with its settings.
type Keyspace struct {
	ID         uint32        `json:"id"` // never used again after a drop
	Name       string        `json:"name"`
	Number     int           `json:"number"` // for SELECT in the Redis protocol; only `default` has 0
	Mode       Mode          `json:"mode"`
	Eviction   Eviction      `json:"eviction,omitempty"` // of a cache
	Copies     int           `json:"copies"`
	MinCopies  int           `json:"min_copies"` // with fewer in sync, writes are refused
	Shards     int           `json:"shards"`     // at its creation
	Memory     uint64        `json:"memory"`     // for one copy of all shards
	Durability Durability    `json:"durability"`
	Lease      time.Duration `json:"lease_ns"` // the length of the serving lease
	// StrictAcks holds each write until the secondaries have applied it. That is slower, and no safer.
	StrictAcks bool `json:"strict_acks,omitempty"`
	// DirectSet lets clients overwrite items in place.
	DirectSet bool `json:"direct_set,omitempty"`
	// Tokens give clients access to the keyspace.
	Tokens []Token `json:"tokens,omitempty"`
	// MinShards has the shards split until there are at least this many.
	MinShards int `json:"min_shards,omitempty"`
	// FoundedOn is how many nodes the keyspace was created for. With more, its shards are split until they can spread.
	FoundedOn int `json:"founded_on,omitempty"`
	// FirstEpoch is the epoch in which its shards began, if that was not 1. See Catalog.SpentEpochs.
	FirstEpoch uint32 `json:"first_epoch,omitempty"`
	// FirstTerms hold for the shards that name none of their own. They are zero until an operator asks for others.
	FirstTerms Terms `json:"first_terms,omitzero"`
	// Pinned holds, by shard index, the node that an operator wants as its primary.
	Pinned map[uint32]string `json:"pinned,omitempty"`
	// AcceptLoss holds, by shard index, the epoch in which an operator allowed any copy to take over.
	AcceptLoss map[uint32]uint32 `json:"accept_loss,omitempty"`
}

// Bounds returns the range of the ring that a shard had when the keyspace was created.
func (k *Keyspace) Bounds(index int) (first, last uint32) {
	start := func(i int) uint32 { return uint32(uint64(i) << 32 / uint64(k.Shards)) }
	return start(index), start(index+1) - 1
}

// ShardsFor returns how many shards there are once the first ones have been halved to reach a number.
func (k *Keyspace) ShardsFor(least int) int {
	count := k.Shards
	for count > 0 && count < min(least, MaxShards+1) {
		count *= 2
	}
	return count
}

// Movable reports whether a shard is recreated empty elsewhere when its node is gone.
func (k *Keyspace) Movable() bool { return k.Mode == Cache && k.Copies == 1 }

// Stride returns how far apart the positions of a log are.
func (k *Keyspace) Stride() record.Position {
	if k.DirectSet {
		return layout.DirectStride
	}
	return 1
}

// Tenure is the longer lease of a movable shard's primary, which its successor waits out.
func (k *Keyspace) Tenure() time.Duration { return k.Terms().Tenure() }

var namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$`)

// CheckName returns an error unless name can name a keyspace, a node or a SWAT member.
func CheckName(what, name string) error {
	if !namePattern.MatchString(name) {
		return fmt.Errorf("%q cannot name a %s: use 1 to 64 letters, digits, '.', '_' and '-', "+
			"starting with a letter or digit", name, what)
	}
	return nil
}

// WithDefaults fills in the settings that are zero, given the number of nodes and of workers on each.
func (k Keyspace) WithDefaults(nodes, workers int) Keyspace {
	copies := min(DefaultCopies, nodes)
	durability := Async
	if k.Mode == Cache {
		copies = 1
		durability = None
		setDefault(&k.Eviction, PDLA)
	}
	setDefault(&k.DirectSet, k.Eviction == Recency)
	setDefault(&k.Mode, Store)
	setDefault(&k.Copies, copies)
	setDefault(&k.MinCopies, k.Copies/2+1)
	setDefault(&k.Shards, min(nodes*workers, MaxShards))
	setDefault(&k.FoundedOn, nodes)
	setDefault(&k.Memory, DefaultMemory)
	setDefault(&k.Durability, durability)
	setDefault(&k.Lease, DefaultLease)
	return k
}

func setDefault[T comparable](setting *T, value T) {
	var zero T
	if *setting == zero {
		*setting = value
	}
}

// Check returns an error unless the settings make sense, and a cluster with this many nodes can hold the keyspace.
func (k *Keyspace) Check(nodes int) error {
	if err := errors.Join(CheckName("keyspace", k.Name), k.Durability.Check()); err != nil {
		return err
	}
	if err := k.checkMode(); err != nil {
		return err
	}
	if err := k.checkCopies(nodes); err != nil {
		return err
	}
	return k.checkSizes()
}

func (k *Keyspace) checkMode() error {
	switch {
	case k.Mode != Store && k.Mode != Cache:
		return fmt.Errorf("unknown mode %q: use store or cache", k.Mode)
	case k.Mode == Store && k.Eviction != "":
		return errors.New("a store never evicts: leave out --eviction, or give --mode cache")
	case k.Mode == Cache && k.Eviction != PDLA && k.Eviction != GDWheel && k.Eviction != Recency:
		return fmt.Errorf("unknown eviction %q: use pdla, gdwheel or recency", k.Eviction)
	case k.DirectSet && (k.Mode != Cache || k.Copies != 1 || k.Durability != None):
		return fmt.Errorf("direct SET, which the eviction recency uses too, is for a cache with 1 copy "+
			"and the durability none, and this is a %s with %d and %s: "+
			"such a write reaches no other copy and no disk, and a writer that dies takes its key along",
			k.Mode, k.Copies, k.Durability)
	}
	return nil
}

func (k *Keyspace) checkCopies(nodes int) error {
	switch {
	case k.Copies < 1 || k.Copies > maxCopies:
		return fmt.Errorf("%d copies: use 1 to %d", k.Copies, maxCopies)
	case k.Copies > nodes:
		return fmt.Errorf("%d copies need as many nodes, and the cluster has %d up: "+
			"start more, or ask for fewer copies", k.Copies, nodes)
	case k.MinCopies < 1 || k.MinCopies > k.Copies:
		return fmt.Errorf("min-copies %d: use 1 to %d, the number of copies", k.MinCopies, k.Copies)
	}
	return nil
}

func (k *Keyspace) checkSizes() error {
	shards := k.ShardsFor(k.MinShards)
	switch {
	case k.Shards < 1 || shards > MaxShards:
		return fmt.Errorf("%d shards: use 1 to %d", shards, MaxShards)
	case k.Memory/uint64(shards) < minShardMemory || k.Memory > maxMemory:
		return fmt.Errorf("%d bytes of memory for %d shards: give each 64 KiB or more, and all under 1 EiB",
			k.Memory, shards)
	case k.Lease < minLease || k.Lease > maxLease:
		return fmt.Errorf("a lease of %v: use %v to %v", k.Lease, minLease, maxLease)
	}
	return nil
}

// InitialKeyspaces are those of a new local cluster or standalone node.
func InitialKeyspaces(durability Durability, memory uint64, lease time.Duration) []Keyspace {
	return []Keyspace{
		{Name: DefaultKeyspace, Mode: Store, Durability: durability, Memory: memory, Lease: lease},
		{Name: "cache", Mode: Cache, Memory: memory, Lease: lease},
	}
}
