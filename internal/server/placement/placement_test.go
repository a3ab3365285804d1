package placement

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// world carries every plan out at once, as nodes that never fail would.
type world struct {
	*testing.T
	cluster.View
	dead             map[string]bool
	copied, mostBusy int
}

func newWorld(t *testing.T, k cluster.Keyspace, racks ...string) *world {
	w := &world{T: t, dead: map[string]bool{}}
	w.join(racks...)
	k.Name = "k"
	require.NoError(t, w.Catalog.Add(k.WithDefaults(len(racks), 1)))
	return w.settle()
}

func (w *world) join(racks ...string) *world {
	for _, rack := range racks {
		name := fmt.Sprintf("n%02d", len(w.Nodes))
		w.Nodes = append(w.Nodes, cluster.Node{Member: cluster.Member{Node: name}, Rack: rack})
	}
	return w
}

func (w *world) settle() *world {
	w.copied = 0
	for round := 0; ; round++ {
		require.Less(w, round, 10_000, "the plans never end")
		steps := Plan(&w.View, Conditions{Dead: w.dead, Settled: true})
		if len(steps) == 0 {
			return w
		}
		for _, step := range steps {
			if step.New {
				w.Shards = append(w.Shards, step.Shard)
				slices.SortFunc(w.Shards, func(a, b cluster.Shard) int { return a.ID.Compare(b.ID) })
			} else {
				*w.Shard(step.Shard.ID) = step.Shard
			}
		}
		busy := 0
		for i := range w.Shards {
			if s := &w.Shards[i]; s.Move.To != "" || s.Split.Index != 0 {
				busy++
			}
			w.catchUp(&w.Shards[i])
		}
		w.mostBusy = max(w.mostBusy, busy)
	}
}

func (w *world) catchUp(s *cluster.Shard) {
	if s.Move.To != "" && !w.Synced(s, s.Move.To) {
		s.InSync, w.copied = append(slices.Clone(s.InSync), w.Node(s.Move.To).Member), w.copied+1
	}
	if s.Split.Index != 0 {
		s.Split.Twins = s.InSync
	}
	if s.Primary == "" {
		s.Primary = s.Successor
	}
	s.Active, s.Successor, s.Pruning = true, "", false
}

func (w *world) requireEven() {
	copies, primaries := map[string]int{}, map[string]int{}
	for _, n := range w.EligibleNodes() {
		copies[n.Node], primaries[n.Node] = w.Held(n.Node), 0
	}
	for _, s := range w.Shards {
		primaries[s.Primary]++
		require.Len(w, s.InSync, w.Catalog.Keyspaces[0].Copies)
	}
	for _, counts := range []map[string]int{copies, primaries} {
		all := slices.Collect(maps.Values(counts))
		require.LessOrEqual(w, slices.Max(all)-slices.Min(all), 1, counts)
	}
	require.True(w, Idle(&w.View))
}

func TestANewNodeGetsItsShareAndNothingElseMoves(t *testing.T) {
	for _, copies := range []int{1, 2, 3} {
		w := newWorld(t, cluster.Keyspace{Shards: 60, Copies: copies}, "", "", "")
		for w.requireEven(); len(w.Nodes) < 12; {
			w.join("").settle().requireEven()
			require.Equal(t, w.Held(w.Nodes[len(w.Nodes)-1].Node), w.copied)
		}
		require.Equal(t, 2, w.mostBusy)
	}
}

func TestTooFewShardsAreSplitAndStillCoverTheRing(t *testing.T) {
	w := newWorld(t, cluster.Keyspace{}, "", "", "").join(make([]string, 4)...).settle()
	w.requireEven()
	require.Len(t, w.Shards, 12)
	next := uint64(0)
	byRange := func(a, b cluster.Shard) int { return int(a.First) - int(b.First) }
	for _, s := range slices.SortedFunc(slices.Values(w.Shards), byRange) {
		require.EqualValues(t, next, s.First)
		next = uint64(s.Last) + 1
	}
	require.EqualValues(t, 1<<32, next)
}

func TestCopiesAvoidSharingARack(t *testing.T) {
	spread := func(w *world) {
		for _, s := range w.Shards {
			racks := map[string]bool{}
			for _, node := range s.Copies {
				racks[w.Node(node).Rack] = true
			}
			require.Len(t, racks, 3, s.Copies)
		}
	}
	spread(newWorld(t, cluster.Keyspace{}, "a", "a", "b", "b", "c", "c"))
	spread(newWorld(t, cluster.Keyspace{}, "a", "a", "b").join("c").settle())
}

func TestDrainMovesOnlyWhatTheNodeHeld(t *testing.T) {
	w := newWorld(t, cluster.Keyspace{Shards: 20}, make([]string, 5)...)
	held := w.Held("n01")
	w.Catalog.Placement = cluster.Placement{Draining: []string{"n01"}, Paused: true}
	require.Equal(t, held, w.settle().copied)
	require.Zero(t, w.Held("n01"))
	w.Catalog.Placement.Paused = false
	w.settle().requireEven()
}

func TestAnAbsentNodeIsReplacedOnlyOnceItIsDead(t *testing.T) {
	w := newWorld(t, cluster.Keyspace{Shards: 8}, make([]string, 4)...)
	w.Catalog.Placement.Draining, w.Catalog.Keyspaces[0].Pinned = nil, map[uint32]string{}
	for _, s := range w.Shards {
		w.Catalog.Keyspaces[0].Pinned[s.ID.Index] = without(s.Copies, "n03")[0]
	}
	w.settle().Nodes = w.Nodes[:3]
	require.Zero(t, w.settle().copied)
	held := w.Held("n03")
	w.dead["n03"] = true
	require.Equal(t, held, w.settle().copied)
	require.Zero(t, w.Held("n03"))
}

func TestPrimariesStayTogetherOnlyWhileEveryNodeHasEveryShard(t *testing.T) {
	w := newWorld(t, cluster.Keyspace{Copies: 3, Shards: 6, Memory: 1 << 30}, "", "", "")
	leaders := func() map[string]int {
		led := map[string]int{}
		for _, s := range w.settle().ShardsOf(1) {
			led[s.Primary]++
		}
		return led
	}
	require.Len(t, leaders(), 3)

	w.Catalog.Placement.Together = true
	w.Catalog.Keyspaces[0].Pinned = map[uint32]string{0: "n02"}
	require.Equal(t, map[string]int{"n02": 6}, leaders())
	w.Catalog.Keyspaces[0].Pinned = map[uint32]string{0: "n01"}
	require.Equal(t, map[string]int{"n01": 1, "n02": 5}, leaders())

	require.NoError(t, w.Catalog.Add(cluster.Keyspace{Name: "new"}.WithDefaults(3, 1)))
	for _, step := range Plan(&w.View, Conditions{}) {
		require.Equal(t, "n02", step.Shard.Primary)
	}

	w.join("")
	require.Len(t, leaders(), 4)
}
