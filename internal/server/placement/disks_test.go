package placement

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

func (w *world) led(node string) (count int) {
	for _, s := range w.Shards {
		if s.Primary == node {
			count++
		}
	}
	return count
}

func TestNeitherPinsNorBalanceHandAShardBackToAFaultyDisk(t *testing.T) {
	w := newWorld(t, cluster.Keyspace{Shards: 6}, "", "", "")
	w.Catalog.Keyspaces[0].Pinned = map[uint32]string{0: "n00"}
	var reports cluster.Reports
	for _, s := range w.settle().Shards {
		report := cluster.Report{Shard: s.ID, Epoch: s.Epoch, Heirs: []string{"n01", "n02"}}
		reports.Shards = append(reports.Shards, report)
	}
	w.Reports = map[string]cluster.Reports{"n00": reports}

	for _, state := range []cluster.DiskState{cluster.DiskFull, cluster.DiskHung, cluster.DiskRecovering} {
		w.Node("n00").DiskState = state
		require.Zero(t, w.settle().led("n00"), state)
		require.Equal(t, 3, w.led("n01"), state)
	}
	w.Node("n00").DiskState = cluster.DiskGood
	w.settle().requireEven()
	require.Equal(t, "n00", w.Shards[0].Primary)
}

func TestAFullDiskGetsNoCopiesThatWouldBeStoredOnIt(t *testing.T) {
	for durability, held := range map[cluster.Durability]int{cluster.Async: 0, cluster.None: 9} {
		w := newWorld(t, cluster.Keyspace{Shards: 12, Durability: durability}, "", "", "").join("")
		w.Node("n03").DiskState = cluster.DiskFull
		require.Equal(t, held, w.settle().Held("n03"), durability)
	}
}

func TestANewNodeRelievesFullOnesWithoutASplit(t *testing.T) {
	w := newWorld(t, cluster.Keyspace{}, "", "", "")
	for i := range w.Nodes {
		w.Nodes[i].DiskState = cluster.DiskFull
	}
	require.Equal(t, 2, w.join("").settle().Held("n03"))
	require.Len(t, w.Shards, 3)
}

func TestANewKeyspaceUsesAFullDiskOnlyIfItMust(t *testing.T) {
	for copies, held := range map[int]int{2: 0, 3: 3} {
		w := &world{T: t}
		w.join("", "", "").Node("n00").DiskState = cluster.DiskFull
		require.NoError(t, w.Catalog.Add(cluster.Keyspace{Name: "k", Copies: copies}.WithDefaults(3, 1)))
		require.Equal(t, held, w.settle().Held("n00"))
		require.Zero(t, w.led("n00"))
	}
}
