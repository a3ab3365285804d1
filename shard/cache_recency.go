package shard

import (
	"math"
	"sort"
	"time"

	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
)

const (
	// Tiers are numbered modulo 256. With fewer than half as many at a time, a client can tell which of two is older.
	tierNumbers = math.MaxUint8 + 1
	maxTiers    = tierNumbers/2 - 1
	// A tier ends once this fraction of the limit has been put into it, or after tierTime while there are few tiers.
	// With SHMEMCache's fixed range of time, a busy cache would be a single tier, or a quiet cache would need
	// thousands.
	tierDivisor = 64
	tierTime    = time.Second
	// maxRestamped bounds the items that one search for a victim moves to later tiers.
	maxRestamped = 64
)

// recency is SHMEMCache's policy: one queue, called a tier, for each range of time. Clients send no reports. They stamp
// the items that they use with the time, and an item moves to the tier of its stamp when its own tier is evicted.
//
// An entry's stamp is the item's stamp when it was last queued, so a difference between the two shows a use.
type recency struct {
	*queues
	arena  *arena
	budget *budget
	clock  *shardClock

	began    [tierNumbers]int64 // when each tier began, on the shard's clock
	oldest   uint8
	newest   uint8
	admitted int64 // the charges of the new keys in the newest tier

	evictingOldest bool // a victim has come from the oldest tier, so the rest of that tier should follow
	onlyOldest     bool // the search for a victim ends with the oldest tier
}

func newRecency(q *queues, arena *arena, budget *budget, clock *shardClock) *recency {
	q.lists = make([]list, firstQueue+tierNumbers)
	return &recency{queues: q, arena: arena, budget: budget, clock: clock}
}

func queueOfTier(tier uint8) int { return firstQueue + int(tier) }

func (r *recency) itemOf(id entryID) layout.Item { return r.arena.item(r.at(id).item()) }

// maybeBeginTier begins a new tier if the newest is full or old. Age ends a tier only while that leaves enough tiers
// for a whole cache of full ones.
func (r *recency) maybeBeginTier() {
	now := r.clock.reading
	if r.began[r.newest] == 0 {
		r.began[r.newest] = now
	}
	tiers := int(r.newest-r.oldest) + 1
	full := r.admitted >= r.budget.limit/tierDivisor
	old := now-r.began[r.newest] >= tierTime.Milliseconds()
	if (full && tiers < maxTiers) || (old && tiers < maxTiers-tierDivisor) {
		r.newest++
		r.began[r.newest] = now
		r.admitted = 0
	}
}

// bar tells clients which tiers are left, so that they can drop their pointers to items that have been evicted.
func (r *recency) bar() wire.Bar {
	r.maybeBeginTier()
	return wire.NewBar(r.began[r.oldest], r.newest, r.oldest)
}

func (r *recency) admit(id entryID, _ uint64, cost uint32) {
	r.use(id, cost)
	r.admitted += r.budget.charge(r.at(id).item().Class())
}

func (r *recency) use(id entryID, _ uint32) {
	r.maybeBeginTier()
	stamp := uint32(r.clock.reading)
	r.at(id).stamp = stamp
	r.itemOf(id).SetStamp(stamp)
	r.moveToBack(id, queueOfTier(r.newest))
}

// tierOf returns the tier whose range has a stamp. A stamp from a clock that is a little ahead counts as now.
func (r *recency) tierOf(stamp uint32) uint8 {
	now := r.clock.reading
	age := max(int32(uint32(now)-stamp), 0)
	usedAt := now - int64(age)
	later := sort.Search(int(r.newest-r.oldest), func(i int) bool {
		following := r.oldest + uint8(i) + 1
		return r.began[following] > usedAt
	})
	return r.oldest + uint8(later)
}

// victim returns the first item of the oldest tier that no client has stamped since it was queued.
func (r *recency) victim() entryID {
	for looked := 0; ; looked++ {
		id := r.lists[queueOfTier(r.oldest)].first
		if id == 0 {
			r.evictingOldest = false
			if r.oldest == r.newest {
				return 0
			}
			r.oldest++
			if r.onlyOldest {
				return 0
			}
			continue
		}
		e := r.at(id)
		stamp := r.itemOf(id).Stamp()
		if stamp == e.stamp {
			r.evictingOldest = true
			return id
		}
		if looked >= maxRestamped {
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
