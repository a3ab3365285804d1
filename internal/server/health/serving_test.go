package health

import (
	"encoding/json"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/verify/testkit"
	"github.com/hydradb/hydradb/verbs"
)

// script changes the copies of a healthy shard, whose primary is the first, for each round of questions.
type script func(round int, copies *[3]wire.CopyStats)

// statusOf returns the status of three mock nodes with one shard, and how often the first was asked for its stats.
func statusOf(t *testing.T, configure func(*cluster.View), play script) (*Status, int) {
	keyspace := cluster.Keyspace{
		ID: 1, Name: "k", Shards: 1, Copies: 3, MinCopies: 2, Lease: cluster.DefaultLease, Durability: cluster.Async,
	}
	shard := cluster.Shard{ID: cluster.ShardID{Keyspace: 1}, Epoch: 1, Primary: "n0", Active: true}
	view := &cluster.View{Swat: []cluster.Swat{{Name: "swat"}}}
	var listeners [3]*verbs.Listener
	for i := range listeners {
		var err error
		listeners[i], err = verbs.Listen(verbs.Address{HostPort: "127.0.0.1:0", Provider: verbs.TCP})
		require.NoError(t, err)
		defer listeners[i].Close()
		member := cluster.Member{Node: fmt.Sprint("n", i)}
		view.Nodes = append(view.Nodes, cluster.Node{Member: member, Addr: listeners[i].Addr().String()})
		shard.InSync = append(shard.InSync, member)
		shard.Copies = append(shard.Copies, member.Node)
	}
	view.Catalog.Keyspaces = []cluster.Keyspace{keyspace}
	view.Shards = []cluster.Shard{shard}
	if configure != nil {
		configure(view)
	}

	var rounds [3]atomic.Int64
	for i, listener := range listeners {
		listener.Start(func(request *verbs.Request) {
			var hello wire.Hello
			_ = json.Unmarshal(request.Hello, &hello)
			welcome := wire.Welcome{Node: view.Nodes[i].Member, View: view}
			if hello.Purpose == wire.ForStats {
				idle := wire.CopyStats{Keyspace: "k", Applied: "1.0"} // as a node of the first release has it
				copies := [3]wire.CopyStats{idle, idle, idle}
				copies[0].Primary = true
				copies[0].Serving = true
				play(int(rounds[i].Add(1)), &copies)
				welcome.View = nil
				welcome.Stats = &wire.Stats{Copies: copies[i : i+1]}
			}
			request.Answer(wire.JSON(welcome))
		}, func(string, error) {})
	}
	seeds := []string{view.Nodes[0].Addr}
	survey := Probe(testkit.Context(t), transport.Caller{}, seeds)
	survey.Widen(testkit.Context(t), seeds)
	err := survey.Err
	require.NoError(t, err)
	status := survey.Status()
	status.Judge(false)
	return status, int(rounds[0].Load())
}

func handingOver(view *cluster.View) {
	view.Shards[0].BeginElection("")
	view.Shards[0].Successor = "n1"
}

func TestAnIdleShardIsAskedOnce(t *testing.T) {
	t.Parallel()
	status, rounds := statusOf(t, nil, func(int, *[3]wire.CopyStats) {})
	require.True(t, status.Healthy, status.Problems)
	require.True(t, status.Shards[0].Serving && status.Shards[0].Writable)
	require.Equal(t, 1, rounds)
}

func TestStatusNamesWhatHoldsAShardUp(t *testing.T) {
	t.Parallel()
	lapsed := func(_ int, c *[3]wire.CopyStats) { c[0].Serving = false }
	for name, test := range map[string]struct {
		configure func(*cluster.View)
		play      script
		reads     bool
		problem   string
	}{
		"lapsed lease": {play: lapsed, problem: "n0 has no serving lease: check that it and its secondaries"},
		"lapsed tenure": {
			configure: func(view *cluster.View) { view.Shards[0].Tenured = true },
			play:      lapsed,
			problem:   "check that it reaches ZooKeeper",
		},
		"endless handover": {configure: handingOver, play: lapsed, problem: "its handover does not come to an end"},
		"congested": {
			play:  func(_ int, c *[3]wire.CopyStats) { c[0].Congested = true },
			reads: true, problem: "takes no writes: n0 makes writers wait",
		},
		"writes do not commit": {
			play:  func(_ int, c *[3]wire.CopyStats) { c[0].Backlog = true },
			reads: true, problem: "takes no writes: those that n0 has logged wait",
		},
		"a secondary cannot apply": {
			play: func(_ int, c *[3]wire.CopyStats) {
				c[0].Backlog = true
				c[2].Fault = "no memory"
			},
			reads: true, problem: "its copy on n2 is held up: no memory",
		},
		"refusal": {
			play:  func(_ int, c *[3]wire.CopyStats) { c[0].Refusal = "disk full" },
			reads: true, problem: "n0 refuses them: disk full",
		},
		"copies leave meanwhile": {
			play:  func(_ int, c *[3]wire.CopyStats) { c[0].InSync = 1 },
			reads: true, problem: "has 1 of its 3 copies in sync, too few for writes",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			status, _ := statusOf(t, test.configure, test.play)
			require.False(t, status.Healthy)
			require.False(t, status.OnlyDisksAtFault())
			require.Contains(t, strings.Join(status.Problems, "\n"), test.problem)
			require.Equal(t, test.reads, status.Shards[0].Serving)
			require.False(t, status.Shards[0].Writable)
		})
	}
}

func TestPausesThatPassAreHealthy(t *testing.T) {
	t.Parallel()
	for name, play := range map[string]script{
		"a lease returns": func(round int, c *[3]wire.CopyStats) { c[0].Serving = round > 1 },
		"busy, and making progress": func(round int, c *[3]wire.CopyStats) {
			c[0].Congested = true
			c[0].Backlog = true
			c[0].Applied = fmt.Sprint("1.", round)
		},
		"a handover begins and ends": func(round int, c *[3]wire.CopyStats) {
			c[0] = wire.CopyStats{Keyspace: "k", Health: wire.Health{Handover: true}}
			c[1].Primary = true
			c[1].Serving = round > 1
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			status, rounds := statusOf(t, nil, play)
			require.True(t, status.Healthy, status.Problems)
			require.Equal(t, 2, rounds)
		})
	}
}

func TestPatienceOutlastsAHandoverAndHasABound(t *testing.T) {
	require.Greater(t, patienceFor(2*time.Second, true), 3*time.Second)
	require.Equal(t, mostPatience, patienceFor(time.Minute, true))
	require.Equal(t, ProbeTimeout, patienceFor(time.Minute, false))
	require.Equal(t, leastPatience, patienceFor(time.Millisecond, false))
}
