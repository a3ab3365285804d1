// Package cluster defines what the members of a cluster tell each other about it, as JSON.
package cluster

import (
	"errors"
	"fmt"
	"regexp"
	"time"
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

	maxKeyspaces   = 256
	maxShards      = 1024
	maxCopies      = 7
	minShardMemory = 64 << 10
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
	MinCopies  int           `json:"min_copies"`
	Shards     int           `json:"shards"`
	Memory     uint64        `json:"memory"` // for one copy of all shards
	Durability Durability    `json:"durability"`
	Lease      time.Duration `json:"lease_ns"`
	// StrictAcks holds each write until the secondaries have applied it. That is slower, and no safer.
	StrictAcks bool    `json:"strict_acks,omitempty"`
	Tokens     []Token `json:"tokens,omitempty"`
	// AcceptLoss holds, by shard, the epoch in which an operator allowed any copy to take over.
	AcceptLoss map[uint32]uint32 `json:"accept_loss,omitempty"`
}

// Movable reports whether a shard is recreated empty elsewhere when its node is gone.
func (k *Keyspace) Movable() bool { return k.Mode == Cache && k.Copies == 1 }

// Tenure is the longer lease of a movable shard's primary, which its successor waits out.
func (k *Keyspace) Tenure() time.Duration { return 20 * k.Lease }

var namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$`)

// CheckName returns an error unless name can name a keyspace, a node or a SWAT member.
func CheckName(what, name string) error {
	if !namePattern.MatchString(name) {
		return fmt.Errorf("%q cannot name a %s: use 1 to 64 letters, digits, '.', '_' and '-', starting with a letter or digit", name, what)
	}
	return nil
}

// WithDefaults fills in the settings that are zero, for a cluster with so many nodes and workers on each.
func (k Keyspace) WithDefaults(nodes, workers int) Keyspace {
	copies, durability := min(DefaultCopies, nodes), Async
	if k.Mode == Cache {
		copies, durability = 1, None
		setDefault(&k.Eviction, PDLA)
	}
	setDefault(&k.Mode, Store)
	setDefault(&k.Copies, copies)
	setDefault(&k.MinCopies, k.Copies/2+1)
	setDefault(&k.Shards, min(nodes*workers, maxShards))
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

// Check returns an error unless a cluster with so many nodes can hold the keyspace.
func (k *Keyspace) Check(nodes int) error {
	if err := errors.Join(CheckName("keyspace", k.Name), k.Durability.Check()); err != nil {
		return err
	}
	switch {
	case k.Mode != Store && k.Mode != Cache:
		return fmt.Errorf("unknown mode %q: use store or cache", k.Mode)
	case k.Mode == Store && k.Eviction != "":
		return errors.New("a store never evicts: leave out --eviction, or give --mode cache")
	case k.Mode == Cache && k.Eviction != PDLA && k.Eviction != GDWheel:
		return fmt.Errorf("unknown eviction %q: use pdla or gdwheel", k.Eviction)
	case k.Copies < 1 || k.Copies > maxCopies:
		return fmt.Errorf("%d copies: use 1 to %d", k.Copies, maxCopies)
	case k.Copies > nodes:
		return fmt.Errorf("%d copies need as many nodes, and the cluster has %d up: start more, or ask for fewer copies", k.Copies, nodes)
	case k.MinCopies < 1 || k.MinCopies > k.Copies:
		return fmt.Errorf("min-copies %d: use 1 to %d, the number of copies", k.MinCopies, k.Copies)
	case k.Shards < 1 || k.Shards > maxShards:
		return fmt.Errorf("%d shards: use 1 to %d", k.Shards, maxShards)
	case k.Memory/uint64(k.Shards) < minShardMemory || k.Memory > 1<<60:
		return fmt.Errorf("%d bytes of memory for %d shards: give each 64 KiB or more, and all under 1 EiB", k.Memory, k.Shards)
	case k.Lease < minLease || k.Lease > maxLease:
		return fmt.Errorf("a lease of %v: use %v to %v", k.Lease, minLease, maxLease)
	}
	return nil
}
