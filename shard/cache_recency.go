package shard

import (
	"sort"
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
)

const (
	maxTiers = 127
	// A tier ends once this fraction of the limit has been put into it, or after tierTime while there are few. With
	// SHMEMCache's fixed range, one tier would be all of a busy cache, or a quiet one would need thousands.
	tierDivisor = 64
	tierTime    = time.Second
	// Stamps can gather any number of items in one tier, so a batch ends at this fraction of the limit.
	batchDivisor = 32
	stampsPerTry = 64
)

// recency is SHMEMCache's policy: one queue for each range of time. Clients stamp the items that they use, and an item
// moves to the tier of its stamp when its own is evicted.
type recency struct {
	*queues
	store          *Store
	began          [256]int64 // by tier, on the shard's clock
	oldest, newest uint8
	admitted       int64 // bytes, into the newest

	condemned bool // the oldest tier has begun to go
	batching  bool // victims come from that alone
}

func newRecency(q *queues, s *Store) *recency {
	q.lists = make([]list, queueOfTier(255)+1)
	return &recency{queues: q, store: s}
}

func queueOfTier(tier uint8) int { return noQueue + 1 + int(tier) }

func (r *recency) itemOf(id entryID) layout.Item { return r.store.arena.item(r.at(id).item()) }

func (r *recency) maybeBeginTier() {
	now := r.store.clock
	tiers := int(r.newest-r.oldest) + 1
	if r.began[r.newest] == 0 {
		r.began[r.newest] = now
	}
	if tiers < maxTiers && (r.admitted >= r.store.limit/tierDivisor || (tiers < maxTiers-tierDivisor && now-r.began[r.newest] >= tierTime.Milliseconds())) {
		r.newest++
		r.began[r.newest] = now
		r.admitted = 0
	}
}

func (r *recency) admit(id entryID, _ uint64, cost uint32) {
	r.use(id, cost)
	r.admitted += r.store.charge(r.at(id).item().Class())
}

func (r *recency) use(id entryID, _ uint32) {
	r.maybeBeginTier()
	r.at(id).stamp = uint32(r.store.clock)
	r.itemOf(id).SetStamp(r.at(id).stamp)
	r.moveToBack(id, queueOfTier(r.newest))
}

// tierOf takes a stamp from a clock that is a little ahead for one of now.
func (r *recency) tierOf(stamp uint32) uint8 {
	at := r.store.clock - int64(max(int32(uint32(r.store.clock)-stamp), 0))
	return r.oldest + uint8(sort.Search(int(r.newest-r.oldest), func(i int) bool { return r.began[r.oldest+uint8(i)+1] > at }))
}

func (r *recency) victim() entryID {
	for looked := 0; ; looked++ {
		id := r.lists[queueOfTier(r.oldest)].first
		if id == 0 {
			r.condemned = false
			if r.oldest == r.newest {
				return 0
			}
			r.oldest++
			if r.batching {
				return 0
			}
			continue
		}
		e := r.at(id)
		stamp := r.itemOf(id).Stamp()
		switch {
		case stamp == e.stamp:
			r.condemned = true
			return id
		case looked >= stampsPerTry:
			return 0
		}
		e.stamp = stamp
		r.moveToBack(id, queueOfTier(r.tierOf(stamp)))
	}
}

func (*recency) evicted(entryID, uint64) {}
func (*recency) readTooLate(uint64, int) {}
func (*recency) removed()                {}
func (*recency) resident() int64         { return 0 }

// evictTier goes on with a tier of which a write has taken the first item, and reports whether there is more of it.
func (s *Store) evictTier(log Log) (more bool) {
	r := s.cache.recency
	if r == nil || !r.condemned {
		return false
	}
	r.batching = true
	enough := s.evict(log, nil, growth{bytes: s.limit / batchDivisor}, s.limit)
	r.batching = false
	r.condemned = r.condemned && !enough
	return r.condemned
}

func (s *Store) bar() wire.Bar {
	if s.cache == nil || s.cache.recency == nil {
		return 0
	}
	r := s.cache.recency
	r.maybeBeginTier()
	return wire.NewBar(r.began[r.oldest], r.newest, r.oldest)
}
