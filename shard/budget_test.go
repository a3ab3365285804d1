package shard

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// fill writes new keys in pipelines of the given depth, until one is refused or evicted.
func (p *primary) fill(prefix string, depth int, valueSize func() int) {
	for i, evictions := 0, p.evictor.evictions; p.evictor.evictions == evictions; i++ {
		reply, _ := p.submit(set(fmt.Sprint(prefix, i), strings.Repeat("v", valueSize())))
		if reply.Status == wire.Full {
			break
		}
		if i%depth == 0 {
			p.commit()
		}
	}
	p.commit()
}

func TestWhatAFullShardHoldsFitsIntoANewOneInAnyOrder(t *testing.T) {
	for seed := range uint64(60) {
		random := rand.New(rand.NewPCG(seed, 0))
		limit := uint64(64<<10 + random.IntN(128<<10))
		eviction := []cluster.Eviction{"", "", cluster.PDLA, cluster.GDWheel}[seed%4]
		largest := 1 << random.IntN(9)
		valueSize := func() int { return random.IntN(largest) }

		full := newPrimary(t).limited(limit, eviction)
		full.fill("first", 1<<random.IntN(12), valueSize)
		if seed%3 == 0 {
			for i := range full.table.index.items / 3 {
				full.do(del(fmt.Sprint("first", i)))
			}
			full.fill("second", 1<<random.IntN(12), valueSize)
		}
		require.LessOrEqual(t, full.table.budget.used(), int64(limit), "seed %d", seed)

		fresh := newPrimary(t).limited(limit, eviction)
		for key, value := range full.content() {
			require.Equal(t, wire.OK, fresh.do(set(key, value)).Status, "seed %d", seed)
		}
		require.Equal(t, full.table.index.items, fresh.table.index.items, "seed %d", seed)
	}
}
