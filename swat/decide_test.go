package swat

import (
	"path"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

// scene is a cluster of the nodes a, b and c with one shard, whose primary is a.
type scene struct {
	decider Decider
	now     clock.Instant
	view    cluster.View
}

func newScene(keyspace cluster.Keyspace) *scene {
	s := &scene{decider: Decider{Patience: time.Second}, view: cluster.View{Reports: map[string]cluster.Reports{}}}
	for _, name := range []string{"a", "b", "c"} {
		s.view.Nodes = append(s.view.Nodes, cluster.Node{Member: cluster.Member{Node: name, Incarnation: 1, Disk: 1}})
	}
	keyspace.Name, keyspace.Shards = "scene", 1
	_ = s.view.Catalog.Add(keyspace.WithDefaults(3, 1))
	return s.after(0)
}

func (s *scene) shard() *cluster.Shard { return &s.view.Shards[0] }

func (s *scene) after(d time.Duration) *scene {
	changes, _ := s.decider.Decide(s.now, &s.view)
	if s.now = s.now.Add(d); len(changes) == 0 {
		changes, _ = s.decider.Decide(s.now, &s.view)
	}
	s.view.Shards = Apply(s.view.Shards, changes...)
	return s
}

func (s *scene) say(node string, r cluster.Report) *scene {
	r.Shard, r.Epoch = s.shard().ID, s.shard().Epoch
	s.view.Reports[node] = cluster.Reports{Incarnation: s.view.Node(node).Incarnation, Shards: []cluster.Report{r}}
	return s
}

func (s *scene) end(node string, end record.Position) *scene {
	return s.say(node, cluster.Report{End: end})
}

func (s *scene) restart(nodes ...string) *scene {
	for _, node := range nodes {
		s.view.Node(node).Incarnation++
	}
	return s
}

func (s *scene) leave(node string) *scene {
	s.view.Nodes = slices.DeleteFunc(s.view.Nodes, func(n cluster.Node) bool { return n.Node == node })
	return s
}

// is checks the in-sync set, the primary first, or for none that the election goes on.
func (s *scene) is(t *testing.T, inSync ...string) *scene {
	t.Helper()
	var names []string
	for _, m := range s.shard().InSync {
		names = append(names, m.Node)
	}
	if len(inSync) == 0 {
		require.Empty(t, s.shard().Primary)
	} else {
		require.Equal(t, inSync, names)
		require.Equal(t, inSync[0], s.shard().Primary)
	}
	return s
}

func accused() *scene {
	return newScene(cluster.Keyspace{}).accuse("b", "c").after(0)
}

func TestShardsCoverTheRingAndSpread(t *testing.T) {
	s := newScene(cluster.Keyspace{})
	_ = s.view.Catalog.Add(cluster.Keyspace{Name: "wide", Shards: 9}.WithDefaults(3, 1))
	next, primaries := uint32(0), map[string]int{}
	for _, shard := range s.after(0).view.ShardsOf(2) {
		require.Equal(t, next, shard.First)
		require.ElementsMatch(t, []string{"a", "b", "c"}, shard.Copies)
		next = shard.Last + 1
		primaries[shard.Primary]++
	}
	require.Zero(t, next)
	require.Equal(t, map[string]int{"a": 3, "b": 3, "c": 3}, primaries)

	s.view.Catalog.Drop(2)
	require.Len(t, s.after(0).view.Shards, 1)
}

func TestFurthestSurvivorWinsWithoutTheSuspect(t *testing.T) {
	s := accused().is(t)
	require.EqualValues(t, 2, s.shard().Epoch)
	s.end("b", 7).after(0).is(t).end("c", 9).after(0).is(t, "c", "b")
}

func TestElectionGoesOnWithoutASilentMember(t *testing.T) {
	accused().end("b", 7).after(999*time.Millisecond).is(t).after(time.Millisecond).is(t, "b")
}

func TestCopyThatDroppedARecordIsNotPromoted(t *testing.T) {
	s := accused().say("b", cluster.Report{End: 9, Behind: true}).after(time.Hour).is(t)
	s.end("c", 8).after(0).is(t, "c")
}

func TestCopyOutsideTheSetIsNotPromoted(t *testing.T) {
	s := newScene(cluster.Keyspace{})
	s.say("a", cluster.Report{Want: s.shard().InSync[:2]}).after(0).is(t, "a", "b")
	s.say("c", cluster.Report{PrimaryLost: true}).after(0).is(t, "a", "b")
	s.leave("a").after(0).leave("b").end("c", 99).after(time.Hour).is(t)

	s.view.Catalog.Keyspaces[0].AcceptLoss = map[uint32]uint32{0: s.shard().Epoch}
	s.after(0).end("c", 99).after(0).is(t, "c").after(time.Hour).is(t, "c")
	require.True(t, s.shard().WaitOut)
}

func TestRestartedCopiesWaitForTheWholeSetUnlessSync(t *testing.T) {
	s := newScene(cluster.Keyspace{}).restart("a", "b").after(0).end("a", 5).end("b", 9).after(time.Hour).is(t)
	s.restart("c").end("c", 9).after(0).is(t, "b", "c")

	s = newScene(cluster.Keyspace{Durability: cluster.Sync}).restart("a", "b").leave("c").after(0)
	s.end("a", 5).end("b", 9).after(time.Second).is(t).after(time.Minute).is(t, "b")
}

func TestPrimaryWithAnEmptyDiskNeverWins(t *testing.T) {
	for _, durability := range []cluster.Durability{cluster.None, cluster.Async, cluster.Sync} {
		s := newScene(cluster.Keyspace{Durability: durability}).restart("a")
		s.view.Node("a").Disk++
		s.after(0).end("a", 0).after(time.Hour).is(t).end("b", 3).end("c", 3).after(0).is(t, "b", "c")
	}
}

func TestAllDisksLostTakesAnOperatorUnlessNothingWasPromised(t *testing.T) {
	for keyspace, winners := range map[*cluster.Keyspace][]string{
		{Durability: cluster.Async}:                                 nil,
		{Durability: cluster.None}:                                  {"a", "b", "c"},
		{Mode: cluster.Cache, Copies: 3, Durability: cluster.Async}: {"a", "b", "c"},
	} {
		s := newScene(*keyspace).restart("a", "b", "c")
		for i := range s.view.Nodes {
			s.view.Nodes[i].Disk++
		}
		s.after(0).end("a", 0).end("b", 0).end("c", 0).after(time.Hour).is(t, winners...)
	}
}

func TestDeclinedRequestStillRaisesTheVersion(t *testing.T) {
	s := newScene(cluster.Keyspace{})
	all := s.shard().InSync
	s.say("a", cluster.Report{Want: all[:2]}).after(0).restart("c")
	s.say("a", cluster.Report{Want: all, Version: 1}).after(0).is(t, "a", "b")
	require.EqualValues(t, 2, s.after(0).shard().Version, "once")
}

func TestPrimaryThatLosesAllItsSecondariesIsReplacedIfTheyLive(t *testing.T) {
	alone := func() *scene {
		s := newScene(cluster.Keyspace{})
		return s.say("a", cluster.Report{Want: s.shard().InSync[:1]}).after(0).is(t, "a", "b", "c")
	}
	alone().after(time.Second).is(t, "a")
	lost := cluster.Report{PrimaryLost: true}
	alone().say("b", lost).say("c", lost).after(0).end("a", 9).end("b", 8).end("c", 8).after(0).is(t, "b", "c")
}

func TestOnlyAOneCopyCacheIsRecreatedElsewhere(t *testing.T) {
	newScene(cluster.Keyspace{Copies: 1}).leave("a").after(time.Hour).is(t, "a")

	s := newScene(cluster.Keyspace{Mode: cluster.Cache}).leave("a")
	s.after(time.Second).is(t, "a").after(time.Minute).is(t, "b")
	require.True(t, s.shard().WaitOut)
	require.EqualValues(t, 2, s.shard().Floor)
	s.restart("b").after(0).end("b", 0).after(0).is(t, "b")
	require.True(t, s.shard().WaitOut, "until a successor has served")
	require.False(t, s.say("b", cluster.Report{Serving: true}).after(0).shard().WaitOut)
}

// Whatever the znodes hold, SWAT goes on, and names no primary outside the set that it writes.
func FuzzZnodes(f *testing.F) {
	s := accused().end("b", 1)
	f.Add(wire.JSON(s.view.Catalog), wire.JSON(s.shard()), wire.JSON(s.view.Reports["b"]))
	f.Fuzz(func(t *testing.T, catalog, shard, reports []byte) {
		m := &mirror{znodes: map[string]znode{"node": {value: s.view.Nodes[1]}}}
		stored := map[string][]byte{catalogNode + "/": catalog, shardsDir + "/s": shard, reportsDir + "/b": reports}
		for p, data := range stored {
			value, _ := decode(path.Dir(p), p == catalogNode+"/", data, 1)
			m.znodes[p] = znode{value: value}
		}
		changes, _ := (&Decider{}).Decide(0, m.view())
		for _, change := range changes {
			_, inSync := change.Shard.Member(change.Shard.Primary)
			if change.Action != Delete && change.Shard.Primary != "" {
				require.True(t, inSync, change.Why)
			}
		}
	})
}
