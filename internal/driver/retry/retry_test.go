package retry_test

import (
	"errors"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

const (
	half  = math.MaxUint32 / 2
	start = clock.Instant(time.Hour)
)

func shard(index, first, last, epoch uint32, primary string) cluster.Shard {
	s := cluster.Shard{ID: cluster.ShardID{Index: index}, First: first, Last: last, Epoch: epoch, Primary: primary}
	s.InSync = []cluster.Member{{Node: "a"}, {Node: "b"}, {Node: "down"}}
	return s
}

func whole(epoch uint32, primary string) cluster.Shard {
	return shard(0, 0, math.MaxUint32, epoch, primary)
}

func view(keyspace uint32, shards ...cluster.Shard) *cluster.View {
	v := &cluster.View{Shards: shards}
	v.Catalog.ClusterID = "ours"
	v.Catalog.Keyspaces = []cluster.Keyspace{{ID: keyspace, Name: "k"}}
	for _, name := range []string{"a", "b"} {
		v.Nodes = append(v.Nodes, cluster.Node{Member: cluster.Member{Node: name}, Addr: name})
	}
	for i := range shards {
		shards[i].ID.Keyspace = keyspace
	}
	return v
}

func merge(t *testing.T, m *retry.Map, v *cluster.View) *retry.Map {
	merged, err := m.Merge(v, "k")
	require.NoError(t, err)
	return merged
}

func TestMergeBelievesTheNewerOfEachShard(t *testing.T) {
	halves := func(lowEpoch uint32, low string, highEpoch uint32, high string) *cluster.View {
		return view(1, shard(0, 0, half, lowEpoch, low), shard(1, half+1, math.MaxUint32, highEpoch, high))
	}
	withoutNodes := view(1, whole(2, "a"))
	withoutNodes.Nodes = nil
	stranger := view(1, whole(9, "b"))
	stranger.Catalog.ClusterID = "theirs"
	for name, test := range map[string]struct {
		known, told *cluster.View
		addrs       []string
		kept        bool // the first route
		err         string
	}{
		"the same": {
			known: view(1, whole(2, "a")), told: view(1, whole(2, "a")), addrs: []string{"a"}, kept: true,
		},
		"a later epoch": {known: view(1, whole(2, "a")), told: view(1, whole(3, "b")), addrs: []string{"b"}},
		"an earlier epoch": {
			known: view(1, whole(2, "a")), told: view(1, whole(1, "b")), addrs: []string{"a"}, kept: true,
		},
		"an election":    {known: view(1, whole(2, "a")), told: view(1, whole(3, "")), addrs: []string{""}},
		"its result":     {known: view(1, whole(3, "")), told: view(1, whole(3, "b")), addrs: []string{"b"}},
		"a dead primary": {known: view(1, whole(2, "a")), told: view(1, whole(3, "down")), addrs: []string{""}},
		"a new address":  {known: withoutNodes, told: view(1, whole(2, "a")), addrs: []string{"a"}},
		"a lost address": {known: view(1, whole(2, "a")), told: withoutNodes, addrs: []string{"a"}, kept: true},
		"news of one half": {
			known: halves(3, "a", 2, "a"), told: halves(2, "b", 3, "b"), addrs: []string{"a", "b"}, kept: true,
		},
		"a split":        {known: view(1, whole(2, "a")), told: halves(3, "a", 3, "b"), addrs: []string{"a", "b"}},
		"a new keyspace": {known: view(1, whole(5, "a")), told: view(2, whole(1, "b")), addrs: []string{"b"}},
		"an old keyspace": {
			known: view(2, whole(1, "a")), told: view(1, whole(5, "b")), addrs: []string{"a"}, kept: true,
		},
		"before a split": {known: halves(3, "a", 3, "b"), told: view(1, whole(2, "a")), err: "not all been created"},
		"half a ring": {
			known: view(1, whole(2, "a")), told: view(1, shard(0, 0, half, 3, "a")), err: "not all been",
		},
		"no view":         {known: view(1, whole(2, "a")), err: "malformed"},
		"another cluster": {known: view(1, whole(2, "a")), told: stranger, err: "another cluster"},
	} {
		t.Run(name, func(t *testing.T) {
			known := merge(t, nil, test.known)
			merged, err := known.Merge(test.told, "k")
			if test.err != "" {
				require.ErrorContains(t, err, test.err)
				return
			}
			require.NoError(t, err)
			var addrs []string
			for _, route := range merged.Routes {
				addrs = append(addrs, route.Node.Addr)
			}
			require.Equal(t, test.addrs, addrs)
			require.Equal(t, test.kept, merged.Routes[0] == known.Routes[0])
		})
	}
}

func TestFindGoesByTheRingAndNotByTheIndex(t *testing.T) {
	m := merge(t, nil, view(1, shard(0, half+1, math.MaxUint32, 1, "a"), shard(1, 0, half, 1, "b")))
	for hash, addr := range map[uint64]string{0: "b", 1<<63 - 1: "b", 1 << 63: "a", math.MaxUint64: "a"} {
		require.Equal(t, addr, m.Routes[m.Find(hash)].Node.Addr)
	}
}

// begin returns a call that has made one attempt, and has a second to live.
func begin(t *testing.T, op wire.Op, lost bool) (*retry.Call, *retry.Route) {
	route := merge(t, nil, view(1, whole(2, "a"))).Routes[0]
	call := new(retry.Call)
	call.Begin(&wire.Request{Op: op}, start, start.Add(time.Second))
	call.Address(route)
	if lost {
		call.Lose()
	}
	return call, route
}

func TestJudge(t *testing.T) {
	for _, test := range []struct {
		status           wire.Status
		first, afterLoss retry.Action
		refresh          bool
	}{
		{wire.OK, retry.Answer, retry.Answer, false},
		{wire.NotFound, retry.Answer, retry.Answer, false},
		{wire.Full, retry.Answer, retry.Answer, false},
		{wire.Busy, retry.Again, retry.Again, false},
		{wire.WrongLane, retry.Again, retry.Again, false},
		{wire.NotPrimary, retry.Again, retry.Again, true},
		{wire.Interrupted, retry.Again, retry.Again, true},
		{wire.Forgotten, retry.Again, retry.FailUnknown, false},
		{wire.TooFewCopies, retry.Fail, retry.FailUnknown, false},
		{wire.DiskFailing, retry.Fail, retry.FailUnknown, false},
		{wire.ReadOnly, retry.Fail, retry.FailUnknown, false},
		{wire.Interrupted - 1, retry.Fail, retry.FailUnknown, false},
	} {
		reply := &wire.Reply{Status: test.status}
		call, route := begin(t, wire.OpSet, false)
		require.Equal(t, retry.Verdict{Action: test.first, RefreshMap: test.refresh}, call.Judge(route, reply), test)
		require.Equal(t, test.status == wire.Interrupted, call.Request.Flags&wire.Retry != 0, test)

		call, route = begin(t, wire.OpSet, true)
		require.Equal(t, test.afterLoss, call.Judge(route, reply).Action, test)

		call, route = begin(t, wire.OpGet, true)
		require.Equal(t, test.first, call.Judge(route, reply).Action, "a read's outcome is never unknown: %v", test)
	}
}

func TestSeenFollowsTheLogUntilAnAttemptIsLost(t *testing.T) {
	m := merge(t, nil, view(1, whole(2, "a")))
	route := m.Routes[0]
	call, _ := begin(t, wire.OpSet, false)
	require.Equal(t, record.Start(2), call.Request.Seen)

	call.Judge(route, &wire.Reply{Status: wire.Forgotten, Version: record.Start(2) + 7})
	call.Address(route)
	require.Equal(t, record.Start(2)+7, call.Request.Seen)

	verdict := call.Judge(route, &wire.Reply{Status: wire.Forgotten, Version: record.Start(3)})
	require.True(t, verdict.RefreshMap)
	call.Address(route)
	require.Equal(t, record.Start(2)+7, call.Request.Seen, "a later epoch may be that of half the shard")

	call.Lose()
	call.Address(merge(t, m, view(1, whole(3, "b"))).Routes[0])
	require.Equal(t, record.Start(2)+7, call.Request.Seen)
}

func TestPausesDoubleUpToTheLongest(t *testing.T) {
	call, _ := begin(t, wire.OpGet, false)
	require.False(t, call.Retried())
	for _, micros := range []time.Duration{0, 100, 200, 400, 800, 1600, 3200, 6400, 10000, 10000} {
		require.Equal(t, micros*time.Microsecond, call.NextPause())
		require.True(t, call.Retried())
	}
}

func TestDoubtsComeAtIntervals(t *testing.T) {
	call, _ := begin(t, wire.OpGet, false)
	var doubts []int
	for millis := range 220 {
		if call.Doubts(start.Add(time.Duration(millis) * time.Millisecond)) {
			doubts = append(doubts, millis)
		}
	}
	require.Equal(t, []int{100, 150, 200}, doubts)
}

func TestDecide(t *testing.T) {
	gone := func() bool { return true }
	found := func(finding retry.Finding, began clock.Instant) retry.Situation {
		return retry.Situation{Survey: &retry.Survey{Began: began, Finding: finding}}
	}
	refused := func(code string) retry.Situation { return retry.Situation{Cause: &wire.Refusal{Code: code}} }
	for name, test := range map[string]struct {
		situation retry.Situation
		age       time.Duration
		want      retry.Ending
	}{
		"nothing new":          {want: retry.GoOn},
		"the deadline":         {age: time.Second, want: retry.TimedOut},
		"cancelled":            {situation: retry.Situation{Cancelled: true}, want: retry.TimedOut},
		"closed":               {situation: retry.Situation{Closed: true}, age: time.Second, want: retry.Closed},
		"denied":               {situation: refused(wire.CodeDenied), want: retry.Denied},
		"too many connections": {situation: refused(wire.CodeLimit), want: retry.NodeFull},
		"one stranger":         {situation: refused(wire.CodeOtherCluster), want: retry.GoOn},
		"replaced":             {situation: found(retry.Replaced, start), want: retry.ClusterReplaced},
		"dropped":              {situation: found(retry.NoKeyspace, start), want: retry.KeyspaceDropped},
		"dropped earlier":      {situation: found(retry.NoKeyspace, start-1), want: retry.GoOn},
		"and no news since": {
			situation: found(retry.NoKeyspace, start-1), age: time.Second, want: retry.KeyspaceDropped,
		},
		"no map":               {situation: found(retry.Refused, start), want: retry.GoOn},
		"hung up":              {situation: retry.Situation{Gone: gone}, want: retry.GoOn},
		"hung up, and held up": {situation: retry.Situation{Gone: gone}, age: retry.DoubtAfter, want: retry.CallerGone},
	} {
		t.Run(name, func(t *testing.T) {
			test.situation.Now = start.Add(test.age)
			test.situation.Keyspace = 1
			write, _ := begin(t, wire.OpSet, false)
			require.Equal(t, test.want, write.Decide(test.situation))
			require.Equal(t, test.want == retry.TimedOut, write.Unknown(test.want))
			write.Lose()
			require.True(t, write.Unknown(test.want))
			read, _ := begin(t, wire.OpGet, true)
			require.False(t, read.Unknown(test.want))
		})
	}
}

func TestOnlyAWriteThatWasNotAppliedFollowsTheNameToANewKeyspace(t *testing.T) {
	recreated := retry.Situation{Now: start, Keyspace: 2}
	write, _ := begin(t, wire.OpSet, false)
	require.Equal(t, retry.GoOn, write.Decide(recreated))
	write.Lose()
	require.Equal(t, retry.KeyspaceDropped, write.Decide(recreated))
	read, _ := begin(t, wire.OpGet, true)
	require.Equal(t, retry.GoOn, read.Decide(recreated))
}

func TestSurvey(t *testing.T) {
	var (
		down        = errors.New("connection refused")
		stranger    = &wire.Refusal{Code: wire.CodeOtherCluster}
		oldStranger = &wire.Refusal{Message: "127.0.0.1:1 belongs to another cluster: check the address"}
		starting    = &wire.Refusal{Code: wire.CodeStarting}
		stopped     = &wire.Refusal{Message: "ZooKeeper is from the past"}
		dropped     = &wire.Refusal{Code: wire.CodeNoKeyspace}
	)
	for name, test := range map[string]struct {
		answers []error
		want    retry.Finding
		err     error
	}{
		"all down":                  {[]error{down, down}, retry.Silence, down},
		"only strangers":            {[]error{down, stranger, down}, retry.Replaced, stranger},
		"one of the last release":   {[]error{oldStranger}, retry.Replaced, oldStranger},
		"a stranger and one of us":  {[]error{stranger, nil}, retry.Mapped, nil},
		"a stranger and a starter":  {[]error{starting, stranger}, retry.Starting, starting},
		"a stranger and a laggard":  {[]error{stranger, retry.ErrIncomplete}, retry.Starting, retry.ErrIncomplete},
		"a refusal says most":       {[]error{down, stopped, starting, stranger}, retry.Refused, stopped},
		"the keyspace is not there": {[]error{stranger, dropped}, retry.NoKeyspace, dropped},
	} {
		t.Run(name, func(t *testing.T) {
			var survey retry.Survey
			for _, answer := range test.answers {
				require.Equal(t, answer == nil || errors.Is(answer, dropped), survey.Add(answer))
			}
			require.Equal(t, retry.Survey{Finding: test.want, Err: test.err}, survey)
		})
	}
}

func TestPollsSlowDownOnlyAfterTheTimeOfAFailover(t *testing.T) {
	require.Equal(t, 10*time.Millisecond, retry.PollPause(0))
	require.Equal(t, 10*time.Millisecond, retry.PollPause(time.Second))
	require.Equal(t, 50*time.Millisecond, retry.PollPause(time.Hour))
}
