package swat

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

func (s *scene) disk(state cluster.DiskState, nodes ...string) *scene {
	for _, node := range nodes {
		s.view.Node(node).DiskState = state
	}
	return s
}

// vote has all copies report the same end, and ends the election.
func (s *scene) vote() *scene { return s.end("a", 5).end("b", 5).end("c", 5).after(0) }

func TestSurvivorWithTheBestDiskWins(t *testing.T) {
	accused().disk(cluster.DiskFull, "b").end("b", 9).end("c", 5).after(0).is(t, "c", "b")
	accused().disk(cluster.DiskHung, "b").disk(cluster.DiskFull, "c").end("b", 9).end("c", 5).after(0).is(t, "c", "b")
	accused().disk(cluster.DiskFull, "b", "c").end("b", 9).end("c", 5).after(0).is(t, "b", "c")
}

func TestSuspectWinsIfNoOtherDiskWorks(t *testing.T) {
	accused().disk(cluster.DiskHung, "b", "c").vote().is(t, "a", "b", "c")
}

func TestDisksDoNotMatterWithoutPersistence(t *testing.T) {
	s := newScene(cluster.Keyspace{Durability: cluster.None}).accuse("b", "c").after(0)
	s.disk(cluster.DiskHung, "b").end("b", 9).end("c", 5).after(0).is(t, "b", "c")
}

func TestFurthestDiskWinsAfterARestartThoughItIsFull(t *testing.T) {
	restarted := func() *scene {
		return newScene(cluster.Keyspace{}).restart("a", "b", "c").after(0).disk(cluster.DiskFull, "a")
	}
	restarted().end("a", 9).end("b", 5).end("c", 5).after(0).is(t, "a")
	restarted().vote().is(t, "b", "a", "c")
}

func TestPrimariesThatDoNotStartAreReplacedInTurnAndEverMoreSlowly(t *testing.T) {
	s := newScene(cluster.Keyspace{})
	limit := startPatiences * time.Second
	for _, next := range []string{"b", "c", "a"} {
		stalled := s.shard().Primary
		require.Equal(t, stalled, s.after(limit).shard().Primary)
		s.after(time.Second).is(t).vote()
		require.Equal(t, next, s.shard().Primary)
		require.Len(t, s.shard().InSync, 3)
		require.False(t, s.shard().Planned)
		limit *= 2
	}
	s.say("a", cluster.Report{Serving: true}).after(0).after(time.Hour)
	require.True(t, s.shard().Active)
	require.Zero(t, s.shard().Stalls)
}

func TestPrimaryThatDoesNotStartStaysIfNoOtherCould(t *testing.T) {
	newScene(cluster.Keyspace{}).disk(cluster.DiskHung, "a", "b", "c").after(time.Hour).is(t, "a", "b", "c")
}
