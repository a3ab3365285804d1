package wallclock

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const day = 24 * time.Hour

type host struct {
	Judge
	member  cluster.Member
	boot    time.Duration
	wrongBy time.Duration
	up      bool
	frozen  bool
	old     bool // its release tells no clock
}

// world is a cluster whose nodes all hold a copy of one shard.
type world struct {
	*testing.T
	elapsed time.Duration
	hosts   []*host
}

func newWorld(t *testing.T, size int) *world {
	w := &world{T: t}
	for i := range size {
		member := cluster.Member{Node: fmt.Sprint("node", i)}
		w.hosts = append(w.hosts, &host{member: member, boot: time.Duration(i+1) * day})
	}
	return w
}

func (w *world) trueTime() int64 { return 1e12 + w.elapsed.Milliseconds() }

func (w *world) read(h *host) (clock.Instant, int64) {
	return clock.Instant(h.boot + w.elapsed), w.trueTime() + h.wrongBy.Milliseconds()
}

// start starts or restarts nodes.
func (w *world) start(hosts ...*host) {
	for _, h := range hosts {
		h.Judge = Judge{}
		h.up = true
		h.member.Incarnation++
	}
	view := &cluster.View{Shards: make([]cluster.Shard, 1)}
	for _, h := range w.hosts {
		view.Shards[0].Copies = append(view.Shards[0].Copies, h.member.Node)
		if h.up {
			view.Nodes = append(view.Nodes, cluster.Node{Member: h.member})
		}
	}
	for _, h := range w.hosts {
		if h.up {
			now, _ := w.read(h)
			h.Follow(now, view, h.member.Node)
		}
	}
}

func (w *world) run(d time.Duration) {
	for end := w.elapsed + d; w.elapsed < end; w.elapsed += 50 * time.Millisecond {
		for _, h := range w.hosts {
			if h.up && !h.frozen && h.Due(w.read(h)) {
				w.compare(h)
			}
		}
	}
}

func (w *world) compare(h *host) {
	now, wall := w.read(h)
	var samples []Sample
	chosen := h.Choose(now, wall)
	require.LessOrEqual(w, len(chosen), maxAsked)
	for _, peer := range w.hosts {
		if !slices.Contains(chosen, peer.member) || peer.frozen {
			continue
		}
		sample := Sample{Sent: now, Received: now}
		if !peer.old {
			sample.Report = w.report(peer)
		}
		samples = append(samples, sample)
	}
	h.Decide(now, wall, samples)
}

func (w *world) report(h *host) wire.ClockReport { return h.Report(w.read(h)) }

func (w *world) requireOffBy(want time.Duration, hosts ...*host) {
	w.Helper()
	for _, h := range hosts {
		require.Equal(w, w.trueTime()+want.Milliseconds(), h.Verdict().Wall(w.read(h)), h.member.Node)
	}
}

func TestOneWrongClockIsIgnored(t *testing.T) {
	for _, size := range []int{2, 3, 4, 9} {
		for _, wrongBy := range []time.Duration{day, -day, 2 * Tolerance} {
			w := newWorld(t, size)
			w.start(w.hosts...)
			w.run(time.Second)
			wrong := w.hosts[0]

			wrong.wrongBy = wrongBy
			w.requireOffBy(0, wrong) // before it has compared
			w.run(time.Minute)
			w.requireOffBy(0, w.hosts...)

			w.start(wrong)
			require.Zero(t, wrong.Verdict().Wall(w.read(wrong)), "its clock is unchecked")
			w.run(time.Minute)
			w.requireOffBy(0, w.hosts...)
			require.Equal(t, wrongBy.Milliseconds(), w.report(wrong).Skew())
			require.True(t, w.report(wrong).Ignored())
			require.False(t, w.report(w.hosts[1]).Ignored())

			wrong.wrongBy = 0
			require.False(t, w.report(wrong).Ignored())
		}
	}
}

func TestClocksThatAreCorrectedTogetherAreFollowed(t *testing.T) {
	for _, size := range []int{1, 2, 3, 9} {
		for _, step := range []time.Duration{day, -day} {
			w := newWorld(t, size)
			w.start(w.hosts...)
			for _, h := range w.hosts {
				w.run(300 * time.Millisecond)
				h.wrongBy = step
			}
			w.run(2 * doubtPause)
			w.requireOffBy(step, w.hosts...)
		}
	}
}

func TestNodesThatAreWrongInTurnMakeNoMajority(t *testing.T) {
	w := newWorld(t, 3)
	w.start(w.hosts...)
	w.run(time.Second)
	for _, h := range w.hosts {
		h.wrongBy = day
		w.run(100 * time.Millisecond)
		w.requireOffBy(0, w.hosts...)
		h.wrongBy = 0
	}
}

func TestFirstNodeToStartDoesNotSetTheTime(t *testing.T) {
	w := newWorld(t, 2)
	first := w.hosts[0]
	first.wrongBy = day
	w.start(first)
	w.run(patience / 2)
	require.Zero(t, first.Verdict().Wall(w.read(first)), "it waits for the node that its shard names")
	w.run(patience)
	w.requireOffBy(day, first)

	w.start(w.hosts[1])
	require.Zero(t, first.Verdict().Wall(w.read(first)), "nothing has confirmed its time")
	w.run(100 * time.Millisecond)
	w.requireOffBy(0, w.hosts...)
	require.True(t, w.report(w.hosts[1]).Disputed)
}

func TestStepIsIgnoredWhilePeersAreSilent(t *testing.T) {
	w := newWorld(t, 3)
	w.start(w.hosts...)
	w.run(time.Second)
	w.hosts[1].frozen = true
	w.hosts[2].frozen = true
	w.hosts[0].wrongBy = day
	w.run(time.Hour)
	w.requireOffBy(0, w.hosts[0])
}

func TestOlderReleasesHoldNoNodeUp(t *testing.T) {
	w := newWorld(t, 3)
	w.hosts[1].old = true
	w.hosts[2].old = true
	w.start(w.hosts...)
	w.compare(w.hosts[0])
	w.requireOffBy(0, w.hosts[0])
}

func TestOnlyTimelyMajoritiesAreDecisive(t *testing.T) {
	const wall = 1e12
	now := clock.Instant(time.Hour)
	timely := Sample{Sent: now, Received: now, Report: wire.ClockReport{Wall: wall}}
	late := timely
	late.Sent = now.Add(-Timeout - 1)
	require.True(t, Decisive(now, wall, []Sample{timely}, 2))
	require.False(t, Decisive(now, wall, []Sample{timely}, 3))
	require.False(t, Decisive(now, wall, []Sample{late}, 2))
}

func TestStepDuringAComparisonMakesNoMajority(t *testing.T) {
	w := newWorld(t, 3)
	w.start(w.hosts...)
	w.run(time.Second)
	asker, peer := w.hosts[0], w.hosts[1]

	sent, wall := w.read(asker)
	asker.Choose(sent, wall)
	peer.wrongBy = day
	answer := Sample{Sent: sent, Received: sent, Report: w.report(peer)}
	peer.wrongBy = 0
	asker.wrongBy = day
	now, wall := w.read(asker)
	asker.Decide(now, wall, []Sample{answer})

	require.Equal(t, w.trueTime(), asker.Verdict().Wall(now, wall))
	require.True(t, asker.Due(now, wall))
}
