package replication

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// promoteAlone tells one secondary, and no other copy, that it leads the next epoch by itself.
func (m *memoryShard) promoteAlone(node string) *Copy {
	c := m.copies[node]
	shard := m.view.Shards[0]
	shard.BeginElection(shard.Primary)
	shard.Primary = node
	shard.Copies = []string{node}
	shard.InSync = []cluster.Member{c.Self}
	c.Configure(m.now, &cluster.View{Catalog: m.view.Catalog, Shards: []cluster.Shard{shard}}, shard.ID)
	return c
}

func TestNewPrimaryServesOnlyAfterTheOldOnesLease(t *testing.T) {
	m := newMemoryShard(t)
	oldLeaseEnd := m.now.Add(m.primary.Lease(m.now))
	promoted := m.promoteAlone("b")
	for now := m.now; now <= oldLeaseEnd; now = now.Add(time.Millisecond) {
		promoted.Step(now)
		require.Zero(t, promoted.Lease(now))
	}

	later := oldLeaseEnd.Add(cluster.DefaultLease / 10)
	promoted.Step(later)
	require.Positive(t, promoted.Lease(later))
	require.Zero(t, m.primary.Lease(later))
}

func TestConfigurationFromThePastIsIgnored(t *testing.T) {
	m := newMemoryShard(t)
	promoted := m.promoteAlone("b")
	promoted.Configure(m.now, m.view, m.view.Shards[0].ID)
	require.EqualValues(t, 2, promoted.Shard().Epoch)
	require.True(t, promoted.Leading())
}
