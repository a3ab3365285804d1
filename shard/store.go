// Package shard holds one copy of a shard in memory that clients can read: index, arena, item leases,
// expiry, eviction and reshaping. It does no I/O, and belongs to one goroutine.
//
// Keys change only in [Store.Apply], for a committed record, on primaries and secondaries alike. On a
// primary, [Store.Write] turns requests into records; those are pending until they are applied, and only
// later writes see them.
package shard

import (
	"math"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
	"github.com/hydradb/hydradb/internal/sys/mem"
	"github.com/hydradb/hydradb/verbs"
)

// Store is one copy of a shard.
type Store struct {
	regions regions
	arena   arena
	index   index
	leases  leases
	cache   *cache
	direct  *direct
	callers callers
	pending pending
	time    timekeeper

	seed        uint64
	limit       int64
	first, span uint32 // of its range of the ring
	trailer     int    // bytes after each item
	now         clock.Instant
	clock       int64 // the shard's, in Unix milliseconds
	itemBytes   int64 // their shares of the slabs
	dataBytes   int64
	expiring    int // items that have an expiry
	evictions   uint64

	upkeep    upkeep
	sweeper   sweeper
	reshaping reshaping
	reports   reports
	digests   digests
	draft     record.Record // the record of the write in hand
	fields    fieldEditor
	buffer    []byte   // for a value that is computed
	digits    [20]byte // for an integer
}

// New returns an empty store with no limit. The seed, which should be random, goes into its checksums.
func New(allocate Allocator, seed uint64) *Store {
	s := &Store{regions: regions{allocate: allocate}, arena: arena{segmentPages: maxSegmentPages}, seed: seed, limit: math.MaxInt64, span: math.MaxUint32}
	s.Reset()
	return s
}

// Reset drops everything and gives the memory back.
func (s *Store) Reset() {
	for _, region := range s.index.regions {
		region.Close()
	}
	for _, segment := range s.arena.segments {
		if segment != nil {
			segment.region.Close()
		}
	}
	for s.regions.retired.Len() > 0 {
		s.regions.closeFirst()
	}
	s.digests.stop()
	s.regions.layout++
	s.arena = arena{regions: &s.regions, allocate: s.regions.allocate, segmentPages: s.arena.segmentPages}
	if d := s.direct; d != nil {
		s.arena.allocate = d.Allocate
		s.arena.keepsClasses = true
		d.aside = nil
	}
	s.index = index{arena: &s.arena}
	s.leases = leases{arena: &s.arena, second: s.leases.second, breaches: s.leases.breaches}
	s.reshaping = reshaping{moves: s.reshaping.moves}
	if s.cache != nil {
		s.cache = s.newCache(s.cache.eviction)
	}
	s.time = timekeeper{}
	s.clock = 0 // the history that comes next may never have reached this time
	s.sweeper = sweeper{}
	s.callers = callers{last: map[uint64]lastWrite{}}
	s.seed = mem.Mix(s.seed + 1)
	s.itemBytes = 0
	s.dataBytes = 0
	s.expiring = 0
	s.DropPending()
}

// Configure gives the store its settings. At its share of the memory limit a cache makes room, and any other
// store refuses to grow.
func (s *Store) Configure(keyspace *cluster.Keyspace, shard *cluster.Shard) {
	if s.direct != nil && (s.first != shard.First || s.span != shard.Last-shard.First) {
		s.digests.stop() // which cover only the keys in the range
	}
	limit := shard.Limit(keyspace)
	if int64(limit) < s.limit {
		s.reshaping.excused = s.resident()
	}
	s.limit = int64(limit)
	s.regions.grace = clock.Stretch(keyspace.Lease)
	s.first = shard.First
	s.span = shard.Last - shard.First
	if s.direct != nil {
		s.direct.patience = keyspace.Lease
		s.direct.alone = len(shard.Copies) == 1 && shard.Split.Index == 0
	}
	// Memory goes back a segment at a time, so each is a small part of the limit.
	s.arena.segmentPages = int(min(limit/16/pageSize, maxSegmentPages))
	if keyspace.Mode != cluster.Cache || s.cache != nil {
		return
	}
	s.cache = s.newCache(keyspace.Eviction)
	for cursor, first := uint32(0), true; first || cursor != 0; first = false { // what came from the disk
		cursor = s.index.walk(cursor, func(p layout.Pointer, item layout.Item) { s.cache.enrol(p, layout.HashKey(item.Key())) })
	}
}

// Apply makes a committed record visible. After an error, which means no memory, nothing has changed.
func (s *Store) Apply(r *record.Record) error {
	switch r.Kind {
	case record.Put:
		if err := s.put(r); err != nil {
			return err
		}
	case record.Delete:
		s.delete(r.Key)
	case record.Forget:
		s.callers.forget(record.Position(r.Result))
	case record.Note:
		for _, walk := range s.digests.walks {
			walk.Noted(r)
		}
	}
	if r.Caller != 0 {
		s.callers.last[r.Caller] = lastWrite{r.Outcome, r.Position}
	}
	s.clock = max(s.clock, r.Clock)
	s.time.follow(r, s.now)
	s.pending.settle(r.Position)
	return nil
}

func (s *Store) expired(expiry int64) bool { return expiry != 0 && expiry <= s.clock }

func (s *Store) holds(hash uint64) bool { return uint32(hash>>32)-s.first <= s.span }

// Describe fills in what a grant says about the store.
func (s *Store) Describe(g *wire.Grant) {
	g.Layout = s.regions.layout
	g.Buckets = s.index.buckets
	g.Clock = s.clock
}

// Guess returns where the item of the key with that hash most likely is, or 0.
func (s *Store) Guess(hash uint64) layout.Pointer { return s.index.guess(hash) }

func (s *Store) layout() wire.Layout {
	l := wire.Layout{Seed: s.seed, Data: make([]verbs.Key, len(s.arena.segments))}
	for _, region := range s.index.regions {
		l.Index = append(l.Index, region.Key())
	}
	for number, segment := range s.arena.segments {
		if segment != nil {
			l.Data[number] = segment.region.Key()
		}
	}
	return l
}

// Usage returns the counts.
func (s *Store) Usage() wire.Usage {
	u := wire.Usage{
		Items: int64(s.index.items), Expiring: int64(s.expiring), DataBytes: s.dataBytes, UsedBytes: s.used(),
		LeasedBytes: s.leases.bytes, ResidentBytes: s.resident(), LimitBytes: s.limit,
		Evictions: s.evictions, LeaseBreaches: s.leases.breaches, MovedItems: s.reshaping.moves, ReportedKeys: s.reports.keys,
	}
	if s.direct != nil {
		u.SetAside = int64(len(s.direct.aside))
	}
	return u
}

// Snapshot returns a function that appends the next records of the store's content to dst, about size
// bytes of them, and tells whether those were the last. The store may change between the calls: the log
// from now on makes up for that.
func (s *Store) Snapshot() func(dst []byte, size int) (_ []byte, done bool) {
	head := s.appendHead(nil)
	cursor := uint32(0)
	return func(dst []byte, size int) ([]byte, bool) {
		dst, cursor = s.AppendItems(append(dst, head...), cursor, size)
		head = nil
		return dst, cursor == 0
	}
}

// appendHead appends what a snapshot or a checkpoint holds beside items: the clock, its lead and the callers.
func (s *Store) appendHead(dst []byte) []byte {
	r := clockRecord(record.Forget, s.clock, s.time.loggedLead)
	r.Result = int64(s.callers.forgotten)
	return s.callers.appendRecords(r.Append(dst))
}

// AppendItems appends about size bytes of items as records, from a cursor on. It returns the next cursor, or 0.
func (s *Store) AppendItems(dst []byte, cursor uint32, size int) (_ []byte, next uint32) {
	for full := len(dst) + size; ; {
		cursor = s.index.walk(cursor, func(p layout.Pointer, item layout.Item) {
			if s.seizeForCopy(p) {
				r := record.Record{Kind: record.Put, Position: record.Position(item.Version()), Key: item.Key(), Content: item.Content()}
				dst = r.Append(dst)
			}
		})
		s.dropLocked()
		if cursor == 0 || len(dst) >= full {
			return dst, cursor
		}
	}
}
