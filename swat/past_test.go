package swat

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

// stored lets the primary serve, with the start of its epoch on every disk.
func (s *scene) stored() *scene {
	return s.say(s.shard().Primary, cluster.Report{Serving: true, Stored: true}).after(0)
}

func (s *scene) allEnd(end record.Position) *scene {
	return s.end("a", end).end("b", end).end("c", end).after(0)
}

// inSecondEpoch returns a shard that has served in epoch 2, and whose nodes have all restarted since.
func inSecondEpoch(t *testing.T, keyspace cluster.Keyspace) *scene {
	s := newScene(keyspace).stored().restart("a", "b", "c").after(0).allEnd(record.Start(1)).stored()
	require.EqualValues(t, 2, s.shard().Stored)
	return s.restart("a", "b", "c").after(0)
}

func TestDiskFromBeforeAStoredEpochIsNotElected(t *testing.T) {
	past, current := record.Start(1)+900, record.Start(2)+5
	for _, durability := range []cluster.Durability{cluster.Sync, cluster.Async} {
		s := inSecondEpoch(t, cluster.Keyspace{Durability: durability})
		s.end("a", past).after(time.Minute).is(t)
		s.end("b", current).end("c", current).after(0).is(t, "b", "c")

		s = inSecondEpoch(t, cluster.Keyspace{Durability: durability})
		s.allEnd(past).after(time.Minute).is(t)
		s.view.Catalog.Keyspaces[0].AcceptLoss = map[uint32]uint32{0: s.shard().Epoch}
		s.after(0).allEnd(past).is(t, "a", "b", "c")
	}
}

func TestCacheForgetsRatherThanUseADiskFromThePast(t *testing.T) {
	s := inSecondEpoch(t, cluster.Keyspace{Mode: cluster.Cache, Copies: 3, Durability: cluster.Sync})
	s.allEnd(record.Start(1)+900).is(t, "a", "b", "c")
	require.Equal(t, s.shard().Epoch, s.shard().Floor)
}

func TestNewKeyspaceBeginsAboveTheEpochsOfDroppedOnes(t *testing.T) {
	s := inSecondEpoch(t, cluster.Keyspace{})
	last := s.shard().Epoch
	s.view.Catalog.SpendEpochs(s.view.Shards)
	s.view.Catalog.Drop(1)
	require.NoError(t, s.view.Catalog.Add(cluster.Keyspace{Name: "scene", Shards: 1}.WithDefaults(3, 1)))
	require.Greater(t, s.after(0).shard().Epoch, last+1)
}

func TestFromNoneToSyncByWayOfAsync(t *testing.T) {
	s := newScene(cluster.Keyspace{Durability: cluster.None})
	k := &s.view.Catalog.Keyspaces[0]
	s.say("a", cluster.Report{Serving: true}).after(0)
	k.SetTerms(cluster.Terms{Durability: cluster.Sync, Lease: k.Lease})
	require.Equal(t, cluster.None, k.For(s.shard()).Durability, "a shard keeps its terms for its epoch")

	s.after(0).allEnd(1).is(t, "a", "b", "c").say("a", cluster.Report{Serving: true}).after(0).after(time.Minute)
	require.Equal(t, cluster.Async, k.For(s.shard()).Durability)
	require.Equal(t, cluster.None, s.shard().Assured(k).Durability, "the disks are still being filled")

	s.stored().after(0).allEnd(2).is(t, "a", "b", "c")
	require.Equal(t, cluster.Sync, k.For(s.shard()).Durability)
	require.Equal(t, cluster.Async, s.shard().Assured(k).Durability)
	require.True(t, s.view.ChangingTerms())
	require.False(t, s.stored().view.ChangingTerms())
}

func TestOneDiskWillNotDoUntilSyncIsAssured(t *testing.T) {
	s := newScene(cluster.Keyspace{}).stored()
	k := &s.view.Catalog.Keyspaces[0]
	k.SetTerms(cluster.Terms{Durability: cluster.Sync, Lease: k.Lease})
	s.after(0).restart("a", "b", "c").end("a", record.Start(1)+5).after(time.Minute).is(t)
}

func TestDataThatIsLeftOnDiskUnderNoneIsVoid(t *testing.T) {
	s := newScene(cluster.Keyspace{}).stored()
	k := &s.view.Catalog.Keyspaces[0]
	k.SetTerms(cluster.Terms{Durability: cluster.None, Lease: k.Lease})
	s.after(0).restart("a", "b", "c").end("a", 0).end("b", record.Start(1)+5).end("c", 0).after(0).is(t, "a", "b", "c")
	require.Equal(t, s.shard().Epoch, s.shard().Floor)
}

func TestLongerLeaseCountsUntilAPrimaryServesUnderTheShorter(t *testing.T) {
	s := newScene(cluster.Keyspace{Lease: time.Second}).stored()
	k := &s.view.Catalog.Keyspaces[0]
	k.SetTerms(cluster.Terms{Durability: k.Durability, Lease: time.Second / 10})
	s.after(0).allEnd(record.Start(1))
	require.Equal(t, time.Second/10, k.For(s.shard()).Lease)
	require.Equal(t, time.Second, s.shard().Assured(k).Lease)
	require.Equal(t, time.Second/10, s.stored().shard().Assured(k).Lease)
}

func TestRebuildRefusesFoldersFromThePast(t *testing.T) {
	s := inSecondEpoch(t, cluster.Keyspace{Copies: 3})
	var folders []cluster.Manifest
	for _, node := range s.view.Nodes {
		folders = append(folders, cluster.Manifest{
			Node: node.Node, Catalog: s.view.Catalog, Shards: s.view.Shards,
			Positions: map[string]record.Position{"1-0": record.Start(1)},
		})
		folders[len(folders)-1].Catalog.Format = cluster.Format
	}
	_, err := Reconstruct(folders, false)
	require.ErrorContains(t, err, "--accept-data-loss")
	view, err := Reconstruct(folders, true)
	require.NoError(t, err)
	require.EqualValues(t, 1, view.Shards[0].Stored)
	require.Greater(t, view.Catalog.LastID, s.view.Catalog.LastID)
}

func TestRebuildRefusesHistoriesThatHaveForked(t *testing.T) {
	s := newScene(cluster.Keyspace{Durability: cluster.Sync})
	s.view.Catalog.Format = cluster.Format
	state := func(epoch uint32, inSync ...string) *cluster.View {
		shard := *s.shard()
		shard.Epoch = epoch
		shard.InSync = nil
		for _, node := range inSync {
			shard.InSync = append(shard.InSync, cluster.Member{Node: node})
		}
		return &cluster.View{Catalog: s.view.Catalog, Shards: []cluster.Shard{shard}}
	}
	folder := func(node string, disk uint64, known *cluster.View) cluster.Manifest {
		return cluster.Manifest{
			Node: node, Disk: disk, Catalog: known.Catalog, Shards: known.Shards,
			Watermark: cluster.Watermark{Count: 5, Configured: 5},
		}
	}
	backup, current, forked := state(1, "a", "b", "c"), state(1, "a", "b"), state(2, "c")
	backup.Watermarks = map[uint64]uint64{1: 2, 2: 2, 3: 5}
	forked.Watermarks = backup.Watermarks
	current.Watermarks = map[uint64]uint64{1: 5, 2: 5, 3: 2}

	folders := []cluster.Manifest{folder("a", 1, current), folder("b", 2, current), folder("c", 3, backup)}
	require.NoError(t, checkShardsAgree(backup, folders))
	folders[2] = folder("c", 3, forked)
	require.ErrorContains(t, checkShardsAgree(forked, folders), "separate ways")
	require.ErrorContains(t, checkShardsAgree(current, folders), "separate ways")
	require.NoError(t, checkShardsAgree(forked, folders[:2]), "once the operator has chosen")

	for i, name := range map[int]string{0: "orders", 2: "payments"} {
		folders[i].Catalog.Keyspaces = slices.Clone(folders[i].Catalog.Keyspaces)
		require.NoError(t, folders[i].Catalog.Add(cluster.Keyspace{Name: name}.WithDefaults(3, 1)))
	}
	folders[2].Catalog.Revision = 9
	_, err := Reconstruct(folders, true)
	require.ErrorContains(t, err, `only the first knows the keyspace "orders"`)
}

func TestOneDiskWillNotDoWhileAnotherObjects(t *testing.T) {
	s := newScene(cluster.Keyspace{Durability: cluster.Sync}).stored()
	s.view.Catalog.Ahead = []cluster.Member{{Node: "a", Disk: 1}}
	s.leave("a").leave("b").restart("c").after(0).end("c", record.Start(1)).after(time.Hour).is(t)
	s.view.Catalog.Ahead = nil
	s.after(time.Hour).is(t, "c")
}
