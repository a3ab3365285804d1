package shard

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

func setFor(key, value string, ttl time.Duration) wire.Request {
	req := set(key, value)
	req.A = ttl.Milliseconds()
	return req
}

// fillWithExpiring fills a store or a cache to its limit. One key in so many lives for a second, and the rest for a
// day.
func (p *primary) fillWithExpiring(oneIn int) (expiring int) {
	for i := 0; p.table.budget.fits(growth{bytes: 256, items: 1}); i++ {
		ttl := day
		if i%oneIn == oneIn-1 {
			ttl = time.Second
			expiring++
		}
		p.do(setFor(fmt.Sprintf("old%06d", i), "v", ttl))
		p.committed = nil
	}
	return expiring
}

func TestFullStoreGivesAWriteWhatHasExpired(t *testing.T) {
	t.Parallel()
	for _, oneIn := range []int{1, 5000} {
		p := newPrimary(t).limited(2<<20, "")
		expiring := p.fillWithExpiring(oneIn)
		p.fill("top", 1, func() int { return 1 })
		p.advance(time.Second)
		for i := range expiring {
			require.Equal(t, wire.OK, p.do(set(fmt.Sprintf("new%06d", i), "v")).Status, "key %d of %d", i, expiring)
		}
		reply, _ := p.submit(set("one more", strings.Repeat("v", 300)))
		require.Equal(t, wire.Full, reply.Status, "which takes no waiting")
	}
}

func TestLargeWriteGetsTheRoomOfManyExpiredKeys(t *testing.T) {
	t.Parallel()
	p := newPrimary(t).limited(2<<20, "")
	p.fillWithExpiring(1)
	large := set("large", strings.Repeat("v", 1700<<10))
	require.Equal(t, wire.Full, p.do(large).Status)
	p.advance(time.Second)
	require.Equal(t, wire.OK, p.do(large).Status, "it needs the index's part too")
}

func TestStoreIsCalledFullThoughKeysKeepExpiring(t *testing.T) {
	t.Parallel()
	p := newPrimary(t).limited(2<<20, "")
	for i := 1; p.do(setFor(fmt.Sprint(i), "v", time.Duration(i)*time.Millisecond)).Status == wire.OK; i++ {
		p.committed = nil
	}
	for began := p.now; ; {
		p.advance(5 * time.Millisecond)
		reply, _ := p.submit(set("large", strings.Repeat("v", 1<<20)))
		p.commit()
		if reply.Status == wire.Full {
			break
		}
		require.Less(t, p.now.Sub(began), 2*time.Second)
	}
}

func TestCacheDropsExpiredKeysBeforeLiveOnes(t *testing.T) {
	t.Parallel()
	eachEviction(t, func(t *testing.T, eviction cluster.Eviction) {
		p := newPrimary(t).limited(1<<20, eviction)
		expiring := p.fillWithExpiring(4)
		p.advance(time.Second)
		for i := range expiring {
			p.do(set(fmt.Sprintf("new%06d", i), "v"))
		}
		require.Zero(t, p.evictor.evictions)
	})
}

func TestUpkeepLeavesTheLogToWriters(t *testing.T) {
	t.Parallel()
	causes := map[string]func(*primary){
		"expiry":   func(p *primary) { p.advance(time.Second) },
		"eviction": func(p *primary) { p.limited(256<<10, cluster.PDLA) },
		"pruning":  func(p *primary) { p.table.keys.span = math.MaxUint32 / 8 },
	}
	for name, cause := range causes {
		p := newPrimary(t).limited(3<<20, cluster.PDLA)
		items := p.fillWithExpiring(1)
		cause(p)
		step := func() {
			p.Prune(p)
			p.Upkeep(p.now, p)
		}
		for round := 0; p.table.index.items > items/4; round++ {
			require.Less(t, round, 1000, "%s makes no progress", name)
			for range 5 { // in which the secondaries take nothing
				p.advance(batchPause)
				step()
			}
			require.Less(t, len(p.uncommitted), maxPending/8, name)
			reply, _ := p.submit(set(fmt.Sprint("probe", round), "v"))
			require.Equal(t, wire.OK, reply.Status, name)
			p.commit()
			step()
			p.commit()
			step()
			require.Empty(t, p.uncommitted, "%s does not pause", name)
			p.committed = nil
		}
	}
}

// The twin of the zones is a walk through all items.
func TestSweepMissesNoExpiredKey(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(9, 10))
	p := newPrimary(t)
	for round := range 300 {
		for range random.IntN(1 << random.IntN(11)) {
			key := fmt.Sprint(random.IntN(30_000))
			p.submit(setFor(key, "v", time.Duration(random.IntN(3000))*time.Millisecond))
		}
		p.advance(time.Duration(random.IntN(100)) * time.Millisecond)
		p.Upkeep(p.now, p)
		if round%7 == 0 { // it is deposed, and elected again
			p.uncommitted = nil
			p.DropPending()
		}
		p.commit()
		if round%10 != 0 {
			continue
		}
		for p.expirer.mayHoldExpired(p.clock.reading) {
			p.expirer.sweep(p, sweepBuckets, func() bool { return false })
			p.commit()
		}
		for cursor, first := uint32(0), true; first || cursor != 0; first = false {
			cursor = p.table.index.walk(cursor, func(_ layout.Pointer, item layout.Item) {
				require.False(t, p.clock.expired(item.Expiry()), "round %d", round)
			})
		}
	}
	for p.table.expiring > 0 {
		next := p.Upkeep(p.now, p)
		require.NotEqual(t, clock.Never, next)
		p.commit()
		p.advance(next.Sub(p.now))
	}
}
