package shard

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
)

func TestFreedMemoryGoesBackAndSurvivorsStayReadable(t *testing.T) {
	p, keys := newPrimary(t), names("key", 60_000)
	for _, key := range keys {
		p.do(set(key, strings.Repeat(key, 20)))
	}
	full, survivors, pointers := p.taken, map[string]string{}, map[string]layout.Pointer{}
	for i, key := range keys {
		if i%50 != 0 {
			p.do(del(key))
			continue
		}
		reply := p.do(get(key))
		survivors[key], pointers[key] = string(reply.Value), reply.Pointer
	}
	p.settle()
	p.checkBooks()
	require.Less(t, p.taken, full/5)
	require.Len(t, p.table.index.segments, 1)
	require.Zero(t, p.Usage().LeaseBreaches)
	require.Positive(t, p.Usage().MovedItems)
	require.Equal(t, survivors, p.content())
	for key, want := range survivors {
		value, _ := p.peek(key)
		require.Equal(t, want, value)
		p.do(set(key, "new"))
		old := pointers[key]
		require.False(t, p.reader().Follow([]byte(key), old) && string(p.table.arena.item(old).Value()) != "new")
	}
}

func TestSegmentOutlastsTheLeasesOfItsLayout(t *testing.T) {
	p := newPrimary(t).limited(1<<30, "")
	p.do(set("large", strings.Repeat("x", 4<<20)))
	p.do(del("large"))
	before, layout := p.taken, p.table.regions.layout
	for p.table.regions.layout == layout {
		p.advance(p.Upkeep(p.now, nil).Sub(p.now))
	}
	p.advance(cluster.DefaultLease)
	p.Upkeep(p.now, nil)
	require.Equal(t, before, p.taken)
	p.settle()
	require.Less(t, p.taken, before-4<<20)
}

func TestSlabsFollowTheSizesInUse(t *testing.T) {
	eachEviction(t, func(t *testing.T, eviction cluster.Eviction) {
		const limit = 16 << 20
		p, random := newPrimary(t).limited(limit, eviction), rand.New(rand.NewPCG(5, 6))
		for _, size := range []int{100, 100_000, 3000} {
			value, fit := strings.Repeat("x", size), limit/(size+100)
			for range max(2*fit, 3000) {
				key := fmt.Sprint(size, "-", random.IntN(2*fit))
				if p.advance(time.Millisecond); p.do(get(key)).Status == wire.NotFound {
					require.Equal(t, wire.OK, p.do(set(key, value)).Status)
				}
				p.Upkeep(p.now, p)
				require.Less(t, p.table.resident(), int64(limit+limit/4+2*overshootBytes))
			}
			p.settle()
			p.checkBooks()
			require.Less(t, p.table.resident(), int64(limit+limit/8), size)
			if size > 100 {
				require.Greater(t, p.table.dataBytes, int64(limit*8/10), size)
			}
		}
	})
}

func TestReshapingAgreesWithAMap(t *testing.T) {
	p, model, random := newPrimary(t), map[string]string{}, rand.New(rand.NewPCG(7, 8))
	for step := range 120_000 {
		key, shrinking := fmt.Sprint(random.IntN(8000)), step/20_000%2 == 1
		switch op := random.IntN(20); {
		case op == 0:
			require.Equal(t, model[key], string(p.do(get(key)).Value))
		case shrinking && op > 1:
			p.do(del(key))
			delete(model, key)
		default:
			model[key] = strings.Repeat(fmt.Sprint(step), random.IntN(1<<random.IntN(13)))
			p.do(set(key, model[key]))
		}
		p.noMemory = step%7 == 0
		p.advance(time.Millisecond)
		p.Upkeep(p.now, nil)
		p.noMemory = false
		value, _ := p.peek(key)
		require.True(t, model[key] == value, key)
	}
	p.settle()
	p.checkBooks()
	require.Equal(t, model, p.content())
	require.Positive(t, p.Usage().MovedItems)
	require.Zero(t, p.Usage().LeaseBreaches)
}
