// Package shard holds one copy of a shard in memory that clients can read: index, arena, item leases,
// expiry and eviction. It does no I/O, and belongs to one goroutine.
//
// Memory changes only in [Store.Apply], for a committed record, on primaries and secondaries alike. On a
// primary, [Store.Write] turns requests into records; those are pending until they are applied, and only
// later writes see them.
package shard

import (
	"math"

	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/layout"
	"github.com/hydradb/hydradb/internal/mem"
	"github.com/hydradb/hydradb/internal/record"
	"github.com/hydradb/hydradb/internal/wire"
	"github.com/hydradb/hydradb/verbs"
)

// Region is zeroed memory that clients can attach by its key.
type Region interface {
	Key() verbs.Key
	Bytes() []byte
	Close()
}

// Allocator provides regions.
type Allocator func(size int) (Region, error)

// Store is one copy of a shard.
type Store struct {
	arena   arena
	index   index
	leases  leases
	callers callers
	pending pending

	seed       uint64
	oldLayouts uint32 // those that were used before the last Reset
	limit      int64
	evicts     bool
	clock      int64 // follows wall time, and never goes back
	itemBytes  int64
	expiring   int // items that have an expiry

	upkeep upkeep
	draft  record.Record // the record of the write in hand
	fields fieldEditor
	buffer []byte // for a value that is computed
}

// New returns an empty store with no limit. The seed, which should be random, goes into its checksums.
func New(allocate Allocator, seed uint64) *Store {
	s := &Store{seed: seed, limit: math.MaxInt64}
	s.arena.allocate = allocate
	s.Reset()
	return s
}

// Reset drops everything and gives the memory back.
func (s *Store) Reset() {
	s.oldLayouts = s.layoutNumber() + 1
	for _, region := range s.index.regions {
		region.Close()
	}
	for _, segment := range s.arena.segments {
		segment.region.Close()
	}
	s.arena = arena{allocate: s.arena.allocate}
	s.index = index{arena: &s.arena}
	s.leases = leases{arena: &s.arena, second: s.leases.second, breaches: s.leases.breaches}
	s.callers = callers{last: map[uint64]lastWrite{}}
	s.seed, s.itemBytes, s.expiring = mem.Mix(s.seed+1), 0, 0
	s.DropPending()
}

// SetLimit bounds the bytes of items and index. A store that evicts makes room; any other refuses to grow.
func (s *Store) SetLimit(bytes uint64, evicts bool) { s.limit, s.evicts = int64(bytes), evicts }

// SetTime tells the lease clock, and the wall clock in Unix milliseconds. A secondary passes 0 for the
// latter: its shard clock comes from the log.
func (s *Store) SetTime(now clock.Instant, wall int64) {
	s.leases.setTime(now)
	s.clock = max(s.clock, wall)
}

// Apply makes a committed record visible. After an error, which means no memory, nothing has changed.
func (s *Store) Apply(r *record.Record) error {
	switch r.Kind {
	case record.Put:
		if err := s.put(r); err != nil {
			return err
		}
	case record.Delete:
		hash := layout.HashKey(r.Key)
		if at, ok := s.index.find(r.Key, hash); ok {
			p := at.pointer()
			s.arena.item(p).Kill()
			s.index.remove(hash, at)
			s.retire(p)
		}
	case record.Forget:
		s.callers.forget(record.Position(r.Result))
	case record.Note:
	}
	if r.Caller != 0 {
		s.callers.last[r.Caller] = lastWrite{r.Outcome, r.Position}
	}
	s.clock = max(s.clock, r.Clock)
	s.pending.settle(r.Position)
	return nil
}

func (s *Store) put(r *record.Record) error {
	hash, class := layout.HashKey(r.Key), layout.ClassOf(layout.ItemSize(r.Key, &r.Content))
	s.leases.shrinkTo(s.limit - s.used() - int64(class.Size()))
	p, err := s.arena.take(class)
	if err != nil {
		return err
	}
	item := s.arena.item(p)
	item.Write(r.Key, &r.Content, uint64(r.Position), s.seed, p)
	if at, ok := s.index.find(r.Key, hash); ok {
		// The old item dies first: a reader that has seen the new value must not find the old one after it.
		old := at.pointer()
		oldItem := s.arena.item(old)
		item.SetUsage(uint32(usage(oldItem.Usage()).reads() / 2))
		oldItem.Kill()
		at.bucket.SetSlot(at.slot, layout.NewSlot(hash, p))
		s.retire(old)
	} else if err := s.index.insert(hash, p); err != nil {
		s.arena.give(p)
		return err
	}
	item.Publish()
	s.itemBytes += int64(len(item))
	if r.Expiry != 0 {
		s.expiring++
	}
	return nil
}

func (s *Store) retire(p layout.Pointer) {
	item := s.arena.item(p)
	s.itemBytes -= int64(len(item))
	if item.Expiry() != 0 {
		s.expiring--
	}
	s.leases.retire(p)
}

func (s *Store) used() int64 { return s.itemBytes + s.index.bytes() }

func (s *Store) expired(expiry int64) bool { return expiry != 0 && expiry <= s.clock }

func (s *Store) layoutNumber() uint32 {
	return s.oldLayouts + uint32(len(s.arena.segments)+len(s.index.segments))
}

// Describe fills in what a grant says about the store.
func (s *Store) Describe(g *wire.Grant) {
	g.Layout, g.Buckets, g.Clock = s.layoutNumber(), s.index.buckets, s.clock
}

func (s *Store) layout() wire.Layout {
	l := wire.Layout{Seed: s.seed}
	for _, region := range s.index.regions {
		l.Index = append(l.Index, region.Key())
	}
	for _, segment := range s.arena.segments {
		l.Data = append(l.Data, segment.region.Key())
	}
	return l
}

// Stats are a store's counts.
type Stats struct {
	Items         int    `json:"items"`
	UsedBytes     int64  `json:"used_bytes"`   // items and index
	LeasedBytes   int64  `json:"leased_bytes"` // dead items that are still leased
	LimitBytes    int64  `json:"limit_bytes"`
	Evictions     uint64 `json:"evictions"`
	LeaseBreaches uint64 `json:"lease_breaches"`
}

// Stats returns the counts.
func (s *Store) Stats() Stats {
	return Stats{s.index.items, s.used(), s.leases.bytes, s.limit, s.upkeep.evictions, s.leases.breaches}
}

// Snapshot returns a function that appends the next records of the store's content to dst, about size
// bytes of them, and tells whether those were the last. The store may change between the calls: the log
// from now on makes up for that.
func (s *Store) Snapshot() func(dst []byte, size int) (_ []byte, done bool) {
	head, cursor := s.callers.appendRecords(nil, s.clock), uint32(0)
	return func(dst []byte, size int) ([]byte, bool) {
		dst, head = append(dst, head...), nil
		for full := len(dst) + size; len(dst) < full; {
			cursor = s.index.walk(cursor, func(item layout.Item) {
				r := record.Record{Kind: record.Put, Position: record.Position(item.Version()), Key: item.Key(), Content: item.Content()}
				dst = r.Append(dst)
			})
			if cursor == 0 {
				return dst, true
			}
		}
		return dst, false
	}
}
