package shard

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/digest"
	"github.com/hydradb/hydradb/internal/format/record"
)

// mark begins a walk, and leaves its marker uncommitted.
func (p *primary) mark(token int64, scope digest.Scope) *digest.Walk {
	walk := digest.NewWalk(token, scope)
	p.Digest(walk)
	marker := digest.Marker(token)
	p.Append(&marker)
	return walk
}

// digestOfLog is the naive twin of a walk.
func (p *primary) digestOfLog(scope digest.Scope, upTo record.Position) digest.Digest {
	d, err := digest.OfRecords(scope, digest.KeysPerPass, func(apply func(*record.Record) error) error {
		for i := 0; i < len(p.committed) && p.committed[i].Position <= upTo; i++ {
			require.NoError(p.t, apply(&p.committed[i]))
		}
		return nil
	})
	require.NoError(p.t, err)
	return *d
}

func TestADigestIsThatOfItsMarkerWhateverFollows(t *testing.T) {
	const keys = 12_000
	for seed := range uint64(6) {
		random := rand.New(rand.NewPCG(seed, 0))
		p := newPrimary(t)
		if seed%2 == 1 {
			p.limited(1<<20, cluster.PDLA)
		}
		// The index grows or shrinks under the walks, by the share of deletions.
		churn := func(writes, deletePercent int) {
			for range writes {
				req := set(fmt.Sprint(random.IntN(keys)), strings.Repeat("v", random.IntN(200)))
				req.A = int64(random.IntN(2) * random.IntN(200))
				req.Cost = uint32(random.IntN(2))
				if random.IntN(100) < deletePercent {
					req = del(string(req.Key))
				}
				p.do(req)
			}
		}
		churn(keys, 0)
		whole := p.mark(1, digest.Scope{Range: digest.Everything})
		churn(100, 0)
		listed := p.mark(2, digest.Scope{Range: digest.Range{First: 1<<30 + 5, Last: 1<<31 + 7}, List: true})

		steps := 0
		for ; whole.Stage != digest.Complete || listed.Stage != digest.Complete; steps++ {
			require.Less(t, steps, 1000, "the walks do not end")
			churn(2000, []int{0, 40, 95}[seed%3])
			p.advance(20 * time.Millisecond)
			p.Upkeep(p.now, p)
		}
		require.Greater(t, steps, 2, "a step is bounded")
		for _, walk := range []*digest.Walk{whole, listed} {
			require.Positive(t, walk.Digest.Total().Items)
			require.Equal(t, p.digestOfLog(walk.Digest.Scope, walk.Position), walk.Digest, "seed %d", seed)
			walk.Stop()
		}
		p.Upkeep(p.now, p)
		require.Empty(t, p.table.digests.walks)
	}
}

func TestAResetVoidsADigest(t *testing.T) {
	p := newPrimary(t)
	p.do(set("key", "value"))
	walk := p.mark(1, digest.Scope{Range: digest.Everything})
	p.settle()
	require.Equal(t, digest.Complete, walk.Stage)
	p.Reset()
	require.Equal(t, digest.Stopped, walk.Stage)
}
