package swat

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// largeCluster returns 16 nodes on which as many shards serve as a keyspace can have.
func largeCluster(b *testing.B) *cluster.View {
	const nodes = 16
	view := &cluster.View{}
	for i := range nodes {
		view.Nodes = append(view.Nodes, cluster.Node{Member: cluster.Member{Node: fmt.Sprintf("n%02d", i)}})
	}
	keyspace := cluster.Keyspace{Name: "k", Shards: cluster.MaxShards}
	require.NoError(b, view.Catalog.Add(keyspace.WithDefaults(nodes, 1)))
	created, _ := new(Decider).Decide(0, view)
	view.Shards = Apply(nil, created...)
	require.Len(b, view.Shards, cluster.MaxShards)
	for i := range view.Shards {
		view.Shards[i].Active = true
	}
	return view
}

func BenchmarkDecide(b *testing.B) {
	b.Run("at rest", func(b *testing.B) {
		benchmarkDecide(b, largeCluster(b))
	})
	b.Run("a node is gone", func(b *testing.B) {
		view := largeCluster(b)
		view.Nodes = slices.Delete(view.Nodes, 0, 1)
		benchmarkDecide(b, view)
	})
}

func benchmarkDecide(b *testing.B, view *cluster.View) {
	decider := Decider{Patience: DefaultPatience}
	decider.Decide(0, view)
	settled := clock.Instant(10 * time.Second) // so that the balance of the load is looked at too
	b.ReportAllocs()
	for b.Loop() {
		decider.Decide(settled, view)
	}
}
