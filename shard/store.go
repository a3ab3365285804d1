package shard

import (
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/digest"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// Store is one copy of a shard. Its parts point to each other, so it must not be copied.
type Store struct {
	table       table
	callers     callers
	clock       shardClock
	reader      reader
	reshaper    reshaper
	snapshotter snapshotter

	// These parts are idle on a secondary.
	pending  pending
	reports  accessReports
	writer   writer
	expirer  expirer
	evictor  evictor
	pruner   pruner
	metadata metadataLogger

	scratch  scratch  // shared by the reader and the writer
	headroom headroom // set by the writer, and heeded by the expirer and the evictor
}

// Log takes a primary's records.
type Log interface {
	// Append gives the record its position, and points its key and value at bytes that last until it is applied.
	Append(*record.Record)
}

// New returns an empty store with no limit. The seed, which should be random, goes into its checksums.
func New(allocate Allocator, seed uint64) *Store {
	s := &Store{}
	s.table.init(allocate, seed, &s.clock, &s.pending)
	s.reader = reader{table: &s.table, clock: &s.clock, pending: &s.pending, scratch: &s.scratch}
	s.reshaper = reshaper{table: &s.table}
	s.snapshotter = snapshotter{table: &s.table, clock: &s.clock, callers: &s.callers}

	s.pending = pending{clock: &s.clock}
	s.reports = accessReports{table: &s.table}
	s.expirer = expirer{table: &s.table, clock: &s.clock, pending: &s.pending, headroom: &s.headroom}
	s.evictor = evictor{
		table:    &s.table,
		clock:    &s.clock,
		pending:  &s.pending,
		headroom: &s.headroom,
		expirer:  &s.expirer,
	}
	s.pruner = pruner{table: &s.table, pending: &s.pending}
	s.metadata = metadataLogger{clock: &s.clock, callers: &s.callers, pending: &s.pending}
	s.writer = writer{
		table:   &s.table,
		clock:   &s.clock,
		callers: &s.callers,
		pending: &s.pending,
		decider: newDecider(&s.clock, &s.scratch),
		admission: admission{
			table:    &s.table,
			clock:    &s.clock,
			pending:  &s.pending,
			headroom: &s.headroom,
			expirer:  &s.expirer,
			evictor:  &s.evictor,
			reshaper: &s.reshaper,
		},
	}
	s.Reset()
	return s
}

// Reset drops everything and gives the memory back.
func (s *Store) Reset() {
	s.table.reset()
	s.callers.reset()
	s.clock.reset()
	s.reshaper.reset()
	s.expirer.reset()
	s.DropPending()
}

// AllowDirectSet makes an empty store one whose items clients may overwrite.
func (s *Store) AllowDirectSet(w Writers) {
	s.table.allowDirectSet(w, &s.pending)
	s.Reset()
}

// Configure gives the store its settings. At its share of the memory limit a cache makes room, and any other
// store refuses to grow.
func (s *Store) Configure(keyspace *cluster.Keyspace, shard *cluster.Shard) {
	limit := shard.Limit(keyspace)
	if int64(limit) < s.table.budget.limit {
		s.reshaper.noteLoweredLimit()
	}
	s.table.setLimit(limit)
	s.table.configure(keyspace, shard)
}

// SetLimit replaces the store's share of its keyspace's memory until the next [Store.Configure]. It is for a host
// that cannot give that much: a cache then evicts down to the limit, and any other store does not grow beyond it.
func (s *Store) SetLimit(bytes int64) { s.table.setLimit(uint64(max(bytes, 1))) }

// SetTime tells the lease clock, and the wall clock in Unix milliseconds. A secondary passes 0 for the
// latter: its shard clock comes from the log. On a primary, 0 lets the shard's clock run on by elapsed time.
func (s *Store) SetTime(now clock.Instant, wall int64) {
	s.table.leases.setTime(now)
	s.clock.set(now, wall)
}

// ClockAt returns what the shard's clock would read if this copy were primary, and changes nothing. The result is 0 if
// wall is 0, unless the copy is a primary whose clock already runs.
func (s *Store) ClockAt(now clock.Instant, wall int64) int64 { return s.clock.readingAt(now, wall) }

// ClockLead returns how far the shard's clock is ahead of the wall clock. Records and items hold their expiries on the
// former. Requests and replies hold points in time on the latter.
func (s *Store) ClockLead() time.Duration { return time.Duration(s.clock.lead()) * time.Millisecond }

// Read answers a request that does not write, from what is committed. The reply's value is good until the
// next call. If the result is not 0, the reply must wait until that position has been applied.
func (s *Store) Read(req *wire.Request, hash uint64, log Log, reply *wire.Reply) (after record.Position) {
	switch req.Op {
	case wire.OpGet, wire.OpHGet, wire.OpSize, wire.OpExpiry:
		if s.table.direct != nil {
			return s.reader.getWritable(req, hash, log, reply)
		}
		return s.reader.get(req, hash, log, reply)
	case wire.OpScan:
		s.reader.scan(req, reply)
	case wire.OpReport:
		allowance := s.reports.count(s.clock.now, req.Value)
		reply.Result = int64(allowance)
	case wire.OpLease:
		reply.Result = int64(s.table.cache.bar())
	case wire.OpLayout:
		reply.Value = wire.JSON(s.table.layout())
	case wire.OpUsage:
		reply.Value = wire.JSON(s.Usage())
	default:
		reply.Status = wire.Malformed
	}
	return 0
}

// Peek is Read for any copy, of a keyspace without direct SET. It changes nothing, and leaves it to the primary whether
// an item has expired by wall, which is a time on the shard's clock: see [Store.ClockAt].
// For a key that it lacks, the Version stays as it is.
func (s *Store) Peek(req *wire.Request, hash uint64, wall int64, reply *wire.Reply) {
	s.reader.peek(req, hash, wall, reply)
}

// Write decides a write and logs its records. If the result is not 0, the reply must wait until that
// position has been applied. Its value is good until the next call.
func (s *Store) Write(req *wire.Request, hash uint64, log Log, reply *wire.Reply) (after record.Position) {
	return s.writer.write(req, hash, log, reply)
}

// Apply makes a committed record visible. After an error, which means no memory, nothing has changed.
func (s *Store) Apply(r *record.Record) error {
	switch r.Kind {
	case record.Put:
		if err := s.table.put(r); err != nil {
			return err
		}
	case record.Delete:
		s.table.delete(r.Key)
	case record.Forget:
		s.callers.forget(record.Position(r.Result))
	case record.Note:
		s.table.digests.noteApplied(r)
	}
	s.callers.remember(r)
	s.clock.follow(r)
	s.pending.dropUpTo(r.Position)
	return nil
}

// NeedsMemory reports whether applying a record would take pages for its item that the system does not back yet.
func (s *Store) NeedsMemory(r *record.Record) bool {
	if r.Kind != record.Put {
		return false
	}
	class := s.table.budget.classFor(r.Key, &r.Content)
	return s.table.arena.freshBytesFor(class) > 0
}

// DropPending forgets the pending records, when the copy stops being primary. Those that are committed
// after all come back through Apply.
func (s *Store) DropPending() {
	s.pending.dropAll()
	s.clock.stepDown()
	s.expirer.stepDown()
	s.evictor.stepDown()
	s.pruner.stepDown()
	s.metadata.stepDown()
	s.headroom.clear()
}

// upkeepInterval is how often background work looks again when it has nothing urgent to do, or cannot go on.
const upkeepInterval = 100 * time.Millisecond

// Upkeep does a bounded piece of the work that no request asks for, and returns when to call it again.
// Without a log, as on a secondary, it only frees memory and computes digests.
func (s *Store) Upkeep(now clock.Instant, log Log) clock.Instant {
	next := s.reclaimMemory(now)
	next = min(next, s.table.digests.step(now))
	if log == nil || s.pending.full() {
		return next
	}
	s.metadata.maybeLogClock(log, s.table.expiring > 0)
	s.metadata.maybeLogForget(log)
	next = min(next, s.expirer.step(now, log))
	next = min(next, s.evictor.step(now, log))
	return next
}

// reclaimMemory takes memory a step further on its way back: from dead items to the arena, and from there to the
// system. It returns when to call it again.
func (s *Store) reclaimMemory(now clock.Instant) clock.Instant {
	next := s.table.leases.freeEnded(now)
	next = min(next, s.reshaper.step(now))
	next = min(next, s.table.regions.maybeClose(now))
	next = min(next, s.table.leases.nextDue(now))
	if s.table.direct != nil {
		next = min(next, s.table.direct.freeSetAside(now))
	}
	return next
}

// Prune logs the deletion of some keys that a split has given to the other half, and reports whether the last of them
// is logged. It logs a batch in each millisecond of [Store.SetTime] at most, and starts over when the copy stops being
// primary.
func (s *Store) Prune(log Log) (done bool) { return s.pruner.step(s.clock.now, log) }

// Digest has the store carry out a walk: it begins when its marker is applied, and goes on in [Store.Upkeep]. The store
// stops the walk if it is reset, or meets an item that clients may overwrite. Otherwise the caller must stop it in the
// end.
func (s *Store) Digest(walk *digest.Walk) { s.table.digests.add(walk) }

// Snapshot returns a function that appends the next records of the store's content to dst, about size
// bytes of them, and tells whether those were the last. The store may change between the calls: the log
// from now on makes up for that.
func (s *Store) Snapshot() func(dst []byte, size int) (_ []byte, done bool) {
	return s.snapshotter.begin()
}

// AppendItems appends about size bytes of items as records, from a cursor on. It returns the next cursor, or 0.
func (s *Store) AppendItems(dst []byte, cursor uint32, size int) (_ []byte, next uint32) {
	return s.snapshotter.appendItems(dst, cursor, size)
}

// AppendCheckpoint is AppendItems for the items whose versions are at most upTo. At the cursor 0 it first appends the
// callers and the clock. The store must not allow direct SET, which changes items without the log.
func (s *Store) AppendCheckpoint(dst []byte, cursor uint32, upTo record.Position, size int) (_ []byte, next uint32) {
	return s.snapshotter.appendCheckpoint(dst, cursor, upTo, size)
}

// BeginLoad prepares an empty store for about the given number of items from a disk.
//
// The index gets the size that it would grow to. That saves the splits, and items that come in the order of a walk
// would otherwise all fall into a few buckets. Until EndLoad, memory is also taken in huge pages: each item is a
// random access, and with small pages most of its time goes into translating the address.
func (s *Store) BeginLoad(items int64) error {
	if err := s.table.index.presize(int(items)); err != nil {
		return err
	}
	s.table.arena.loading = true
	return nil
}

// EndLoad shrinks an index that has been made for too many items.
func (s *Store) EndLoad() {
	s.table.arena.loading = false
	s.table.index.shrinkToFit()
}

// Describe fills in what a grant says about the store.
func (s *Store) Describe(g *wire.Grant) {
	g.Layout = s.table.regions.layout
	g.Buckets = s.table.index.buckets
	g.Clock = s.clock.reading
}

// Usage returns the counts.
func (s *Store) Usage() wire.Usage {
	t := &s.table
	u := wire.Usage{
		Items:         int64(t.index.items),
		Expiring:      int64(t.expiring),
		DataBytes:     t.dataBytes,
		UsedBytes:     t.budget.used(),
		LeasedBytes:   t.leases.bytes,
		ResidentBytes: t.resident(),
		LimitBytes:    t.budget.limit,
		Evictions:     s.evictor.evictions,
		LeaseBreaches: t.leases.breaches,
		MovedItems:    t.moves,
		ReportedKeys:  s.reports.keys,
	}
	if t.direct != nil {
		u.SetAside = int64(len(t.direct.setAside))
	}
	return u
}

// Guess returns where the item of the key with that hash most likely is, or 0.
func (s *Store) Guess(hash uint64) layout.Pointer { return s.table.index.guess(hash) }

// PrefetchBucket starts to load the bucket of a hash into the processor's cache.
func (s *Store) PrefetchBucket(hash uint64) { s.table.index.prefetchBucket(hash) }

// PrefetchItem starts to load the head of the item that the bucket of a hash points to.
func (s *Store) PrefetchItem(hash uint64) { s.table.index.prefetchItem(hash) }

// Prefetch starts to load the buckets and then the items of the first records of a run.
func (s *Store) Prefetch(run []byte) { s.table.index.prefetchRecords(run) }
