package retry_test

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/format/cluster"
)

func TestMapFollowsALoneNodeBackToEarlierEpochs(t *testing.T) {
	run := func(incarnation uint64, epoch uint32) *cluster.View {
		member := cluster.Member{Node: "lone", Incarnation: incarnation}
		return &cluster.View{
			Standalone: true,
			Catalog:    cluster.Catalog{Keyspaces: []cluster.Keyspace{{ID: 1, Name: "k"}}},
			Nodes:      []cluster.Node{{Member: member, Addr: "here:1"}},
			Shards: []cluster.Shard{{
				ID: cluster.ShardID{Keyspace: 1}, Last: math.MaxUint32,
				Epoch: epoch, Primary: "lone", InSync: []cluster.Member{member},
			}},
		}
	}
	first, err := (*retry.Map)(nil).Merge(run(1, 9), "k")
	require.NoError(t, err)
	for _, epoch := range []uint32{3, 9} {
		restored, err := first.Merge(run(2, epoch), "k")
		require.NoError(t, err)
		require.EqualValues(t, 2, restored.Routes[0].Node.Incarnation)
	}
}
