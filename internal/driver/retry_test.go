//go:build !rdma

package driver_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// start runs a request in the background.
func start(ctx context.Context, c *driver.Client, req *wire.Request) <-chan error {
	ended := make(chan error, 1)
	go func() {
		_, err := c.Do(ctx, req)
		ended <- err
	}()
	return ended
}

func awaitRequests(t *testing.T, n *fakeNode, count int) {
	testkit.Until(t, "the node has its requests", func() bool { return len(n.received()) >= count })
}

func TestRepliesDecideOnRetriesAndOutcomes(t *testing.T) {
	t.Parallel()
	type statuses = []wire.Status
	for name, test := range map[string]struct {
		replies statuses
		err     error
		unknown bool
	}{
		"back-pressure":      {replies: statuses{wire.Busy, wire.WrongLane, wire.NotPrimary, wire.OK}},
		"interrupted":        {replies: statuses{wire.Interrupted, wire.Busy, wire.OK}},
		"a recalled outcome": {replies: statuses{wire.Interrupted, wire.Exists}, err: driver.ErrExists},
		"forgotten at first": {replies: statuses{wire.Forgotten, wire.OK}},
		"forgotten in a retry": {
			replies: statuses{wire.Interrupted, wire.Forgotten}, err: driver.ErrOutcomeUnknown, unknown: true,
		},
		"too few copies": {replies: statuses{wire.Busy, wire.TooFewCopies}, err: driver.ErrTooFewCopies},
		"too few for the retry": {
			replies: statuses{wire.Interrupted, wire.TooFewCopies}, err: driver.ErrTooFewCopies, unknown: true,
		},
		"a failing disk": {replies: statuses{wire.DiskFailing}, err: driver.ErrDisk},
		"read-only":      {replies: statuses{wire.ReadOnly}, err: driver.ErrDenied},
	} {
		t.Run(name, func(t *testing.T) {
			nodes := startFakes(t, 1)
			c := nodes.dial(t)
			nodes[0].follow(inTurn(test.replies...))
			_, err := c.Do(testkit.Context(t), set(nil))
			require.ErrorIs(t, err, test.err)
			if !test.unknown {
				require.NotErrorIs(t, err, driver.ErrOutcomeUnknown)
			} else {
				require.ErrorIs(t, err, driver.ErrOutcomeUnknown)
			}

			attempts := nodes[0].received()
			require.Len(t, attempts, len(test.replies))
			for i, attempt := range attempts {
				require.Equal(t, attempts[0].Caller, attempt.Caller)
				require.Equal(t, attempts[0].Number, attempt.Number)
				require.Equal(t, i > 0 && test.replies[0] == wire.Interrupted, attempt.Flags&wire.Retry != 0)
			}
		})
	}
}

func TestWriteFollowsAFailoverAsTheSameWrite(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]func(*fakeNode){"killed": (*fakeNode).kill, "frozen": (*fakeNode).freeze} {
		t.Run(name, func(t *testing.T) {
			nodes := startFakes(t, 2)
			c := nodes.dial(t)
			nodes[0].follow(silent)
			ended := start(testkit.Context(t), c, set(nodes.keys(0, 1)[0]))
			awaitRequests(t, nodes[0], 1)
			fault(nodes[0])
			testkit.Until(t, "the write is held up", func() bool { return c.Doubters() > 0 || c.Counts().Retries > 10 })
			nodes.publish(nodes.view(2, 1, 1))
			require.NoError(t, <-ended)

			want := nodes[0].received()[0]
			got := nodes[1].received()[0]
			want.Flags |= wire.Retry
			want.ID = got.ID
			require.Equal(t, want, got)
		})
	}
}

func TestStaleMapDoesNotLeadBackToTheOldPrimary(t *testing.T) {
	t.Parallel()
	nodes := startFakes(t, 2)
	c := nodes.dial(t)
	key := nodes.keys(0, 1)[0]
	nodes[0].follow(always(wire.NotPrimary))
	nodes[1:].publish(nodes.view(2, 1, 1)) // the first node never hears of it
	require.NoError(t, <-start(testkit.Context(t), c, set(key)))

	before := len(nodes[0].received())
	nodes[1].follow(always(wire.NotPrimary)) // each such reply has the next node asked for its map
	ended := start(testkit.Context(t), c, set(key))
	awaitRequests(t, nodes[1], 20)
	nodes[1].follow(always(wire.OK))
	require.NoError(t, <-ended)
	require.Len(t, nodes[0].received(), before)
}

func TestTimeOutLeavesOnlyAWriteUnknown(t *testing.T) {
	t.Parallel()
	nodes := startFakes(t, 1)
	c := nodes.dial(t)
	nodes[0].follow(silent)
	for _, req := range []*wire.Request{get(nil), set(nil)} {
		ctx, cancel := context.WithCancel(testkit.Context(t))
		before := len(nodes[0].received())
		ended := start(ctx, c, req)
		awaitRequests(t, nodes[0], before+1)
		cancel()
		err := <-ended
		require.ErrorIs(t, err, driver.ErrUnavailable)
		require.ErrorIs(t, err, context.Canceled)
		if req.Op.Writes() {
			require.ErrorIs(t, err, driver.ErrOutcomeUnknown)
		} else {
			require.NotErrorIs(t, err, driver.ErrOutcomeUnknown)
		}
	}
}

func TestLateReplyAnswersNoLaterRequest(t *testing.T) {
	t.Parallel()
	nodes := startFakes(t, 1)
	c := nodes.dial(t)
	nodes[0].follow(silent)
	ctx, cancel := context.WithCancel(testkit.Context(t))
	ended := start(ctx, c, get(nil))
	awaitRequests(t, nodes[0], 1)
	cancel()
	require.Error(t, <-ended)

	abandoned := nodes[0].received()[0].ID
	nodes[0].follow(func(*wire.Request) *wire.Reply { return &wire.Reply{ID: abandoned, Status: wire.WrongType} })
	ended = start(testkit.Context(t), c, get(nil))
	awaitRequests(t, nodes[0], 2)
	nodes[0].follow(always(wire.OK))
	require.NoError(t, <-start(testkit.Context(t), c, get(nil)), "by now the late reply has come")
	nodes[0].hangUp()
	require.NoError(t, <-ended)
}

func TestOnlyStrangersMakeAReplacedCluster(t *testing.T) {
	t.Parallel()
	for name, refusal := range map[string]*wire.Refusal{
		"with a code":          {Code: wire.CodeOtherCluster, Message: "elsewhere"},
		"of the first release": {Message: "127.0.0.1:7420 belongs to another cluster: check the address"},
	} {
		t.Run(name, func(t *testing.T) {
			nodes := startFakes(t, 3)
			c, ctx := nodes.dial(t), testkit.Context(t)
			key := nodes.keys(0, 1)[0]
			nodes[0].refuse(refusal)
			ended := start(ctx, c, get(key))
			testkit.Until(t, "every node has been asked", func() bool { return c.Counts().Retries > 20 })
			nodes.publish(nodes.view(2, 1, 1, 2))
			require.NoError(t, <-ended)

			nodes[1].refuse(refusal)
			nodes[2].kill()
			err := <-start(ctx, c, get(key))
			require.ErrorIs(t, err, driver.ErrClusterReplaced)
			require.ErrorContains(t, err, refusal.Message)

			nodes[1].refuse(nil)
			testkit.Until(t, "the cluster is back", func() bool { return <-start(ctx, c, get(key)) == nil })
		})
	}
}

func TestRefusalReachesTheUser(t *testing.T) {
	t.Parallel()
	refusal := &wire.Refusal{Message: "ZooKeeper is from the past"}
	for name, shard := range map[string]int{"of the primary": 1, "of the map": 2} {
		t.Run(name, func(t *testing.T) {
			nodes := startFakes(t, 3)
			c := nodes.dial(t)
			nodes[0].kill()
			nodes[1].refuse(refusal)
			nodes[2].kill()
			ctx, cancel := context.WithCancel(testkit.Context(t))
			before := c.Counts().Retries
			ended := start(ctx, c, get(nodes.keys(shard, 1)[0]))
			testkit.Until(t, "the nodes have been asked", func() bool {
				return c.Counts().Retries > before && c.MapRefused()
			})
			cancel()
			err := <-ended
			require.ErrorIs(t, err, driver.ErrUnavailable)
			require.ErrorContains(t, err, refusal.Message)

			addrs := []string{nodes[0].Addr, nodes[1].Addr, nodes[2].Addr}
			_, err = driver.Dial(testkit.Context(t), addrs, nodes.settings())
			require.EqualError(t, err, "unavailable: "+refusal.Message)
		})
	}
}

func TestWriteThatMayHaveBeenAppliedStaysOutOfANewKeyspace(t *testing.T) {
	t.Parallel()
	nodes := startFakes(t, 1)
	c := nodes.dial(t)
	nodes[0].follow(silent)
	ended := start(testkit.Context(t), c, set(nil))
	awaitRequests(t, nodes[0], 1)
	view := nodes.view(1, 0)
	view.Catalog.Keyspaces[0].ID++
	view.Shards[0].ID.Keyspace++
	nodes.publish(view)
	err := <-ended
	require.ErrorIs(t, err, driver.ErrOutcomeUnknown)
	require.ErrorIs(t, err, driver.ErrNoKeyspace)
	require.Len(t, nodes[0].received(), 1)

	nodes[0].follow(always(wire.OK))
	require.NoError(t, <-start(testkit.Context(t), c, set(nil)))
}
