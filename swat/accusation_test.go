package swat

import (
	"testing"
	"time"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

func (s *scene) accuse(nodes ...string) *scene {
	for _, node := range nodes {
		s.say(node, cluster.Report{PrimaryLost: true})
	}
	return s
}

// want has the primary ask to keep only itself and one secondary.
func (s *scene) want(secondary string) *scene {
	member, _ := s.shard().Member(secondary)
	return s.say("a", cluster.Report{Want: []cluster.Member{s.shard().Leader(), member}, Version: s.shard().Version})
}

// doubted is a scene in which b alone has accused a, and the grace period is about to end.
func doubted(t *testing.T) *scene {
	return newScene(cluster.Keyspace{}).accuse("b").after(499*time.Millisecond).is(t, "a", "b", "c")
}

func TestLoneAccuserIsDroppedAndItsPrimaryStays(t *testing.T) {
	doubted(t).want("c").after(0).is(t, "a", "c").after(5*time.Second).is(t, "a", "c")
}

func TestWithdrawnAccusationIsForgotten(t *testing.T) {
	s := doubted(t).say("b", cluster.Report{}).after(5*time.Second).is(t, "a", "b", "c")
	s.accuse("b").after(0).is(t, "a", "b", "c")
}

func TestPrimaryIsDeposedAtOnceWhenNoSecondaryIsLeftToHearIt(t *testing.T) {
	newScene(cluster.Keyspace{}).accuse("b", "c").after(0).is(t)
	newScene(cluster.Keyspace{}).leave("c").accuse("b").after(0).is(t)
	newScene(cluster.Keyspace{}).restart("c").accuse("b").after(0).is(t)
	newScene(cluster.Keyspace{Copies: 2}).accuse("b").after(0).is(t)
}

func TestGracePeriodAndElectionShareOnePatience(t *testing.T) {
	s := doubted(t).after(time.Millisecond).is(t).end("b", 7)
	s.after(499*time.Millisecond).is(t).after(time.Millisecond).is(t, "b")

	s = doubted(t).restart("a").after(0).is(t).end("a", 5).end("b", 7)
	s.after(500*time.Millisecond).is(t).after(time.Millisecond).is(t, "b")
}

func TestNewLeaderStartsTheGracePeriodAfresh(t *testing.T) {
	s := doubted(t)
	s.decider = Decider{Patience: time.Second}
	s.after(499*time.Millisecond).is(t, "a", "b", "c").after(time.Millisecond).is(t)
}

func TestPrimaryCannotKeepASecondaryThatAccusesItToo(t *testing.T) {
	newScene(cluster.Keyspace{}).accuse("b", "c").want("c").after(0).is(t)
}
