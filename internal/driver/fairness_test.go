//go:build !rdma

package driver_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// outages are the ways in which the last of three shards can keep its callers waiting.
var outages = map[string]func(fakeCluster){
	"killed": func(f fakeCluster) { f[2].kill() },
	"frozen": func(f fakeCluster) { f[2].freeze() },
	"busy":   func(f fakeCluster) { f[2].follow(always(wire.Busy)) },
	"dials hang": func(f fakeCluster) {
		f[2].freeze()
		f[2].hangUp()
	},
	"no primary": func(f fakeCluster) {
		f[2].follow(always(wire.NotPrimary))
		f.publish(f.view(2, 0, 1, nobody))
	},
}

// setAll writes the keys in one pipeline.
func setAll(ctx context.Context, c *driver.Client, keys [][]byte) (err error) {
	left := len(keys)
	p := c.NewPipeline(func(_ int, _ *wire.Reply, failure error) {
		left--
		err = errors.Join(err, failure)
	})
	for i, key := range keys {
		p.Add(ctx, i, set(key), nil)
	}
	p.Drain(ctx)
	if left != 0 {
		return errors.New("not every request has ended once")
	}
	return err
}

func TestShardThatIsDownHoldsUpOnlyItsOwnRequests(t *testing.T) {
	t.Parallel()
	const pipelines, singles = 40, driver.MaxCalls + 100
	for name, outage := range outages {
		t.Run(name, func(t *testing.T) {
			nodes := startFakes(t, 3)
			c, ctx := nodes.dial(t), testkit.Context(t)
			dead := nodes.keys(2, 2)
			healthy := append(nodes.keys(0, 50), nodes.keys(1, 50)...)
			outage(nodes)

			var callers sync.WaitGroup
			mixed := append([][]byte{dead[0], dead[1]}, healthy...)
			for range pipelines {
				callers.Go(func() { assert.NoError(t, setAll(ctx, c, mixed)) })
			}
			testkit.Until(t, "the pipelines are held up, and hold no slot of another shard", func() bool {
				first, _ := c.Occupancy(healthy[0])
				second, _ := c.Occupancy(healthy[50])
				down, _ := c.Occupancy(dead[0])
				return first+second == 0 && down >= pipelines
			})
			for range singles {
				callers.Go(func() { assert.NoError(t, <-start(ctx, c, set(dead[0]))) })
			}
			testkit.Until(t, "the shard's slots are all taken", func() bool {
				taken, waiting := c.Occupancy(dead[0])
				return taken == driver.MaxCalls && waiting >= singles-driver.MaxCalls
			})
			require.NoError(t, setAll(ctx, c, healthy))
			require.NoError(t, <-start(ctx, c, get(healthy[0])))

			nodes.publish(nodes.view(3, 0, 1, 0))
			callers.Wait()
			require.Zero(t, c.Doubters())
		})
	}
}

func TestCallsThatAreHeldUpTakeTurnsAtRetrying(t *testing.T) {
	t.Parallel()
	const callers = 200
	nodes := startFakes(t, 1)
	c, ctx := nodes.dial(t), testkit.Context(t)
	nodes[0].follow(always(wire.Busy))
	var ends []<-chan error
	for range callers {
		ends = append(ends, start(ctx, c, set(nil)))
	}
	testkit.Until(t, "most calls are in the queue", func() bool { return c.Doubters() > callers*9/10 })

	// A slow machine makes fewer attempts, never more.
	began, before := time.Now(), len(nodes[0].received())
	awaitRequests(t, nodes[0], before+2*callers)
	attempts := len(nodes[0].received()) - before
	require.Less(t, attempts, callers+16*int(time.Since(began)/retry.LongestPause))

	nodes[0].follow(always(wire.OK))
	for _, ended := range ends {
		require.NoError(t, <-ended)
	}
}

func TestPipelineKeepsTheOrderOnAKeyThatIsSetAside(t *testing.T) {
	t.Parallel()
	nodes := startFakes(t, 2)
	c, ctx := nodes.dial(t), testkit.Context(t)
	nodes[0].follow(always(wire.Busy))
	var applied []int64
	refused := 0
	nodes[1].follow(func(req *wire.Request) *wire.Reply {
		if req.Follows > 0 || refused < 12 {
			refused++
			return &wire.Reply{Status: wire.Busy}
		}
		nodes[1].change(func() { applied = append(applied, req.Delta()) })
		if req.Delta() == 3 {
			nodes[0].follow(always(wire.OK))
		}
		return &wire.Reply{Result: req.Delta()}
	})

	var results [4]int64
	p := c.NewPipeline(func(index int, reply *wire.Reply, err error) {
		require.NoError(t, err)
		results[index] = reply.Result
	})
	p.Add(ctx, 0, set(nodes.keys(0, 1)[0]), nil)
	for i := 1; i <= 3; i++ {
		p.Add(ctx, i, new(wire.NewIncr(nodes.keys(1, 1)[0], int64(i))), nil)
	}
	p.Drain(ctx)
	require.Equal(t, [4]int64{0, 1, 2, 3}, results)
	nodes[1].change(func() { require.Equal(t, []int64{1, 2, 3}, applied) })
}

// leaver is the context of a caller that can hang up.
type leaver struct {
	context.Context
	gone atomic.Bool
}

func (*leaver) Yield() bool  { return false }
func (*leaver) Block()       {}
func (l *leaver) Gone() bool { return l.gone.Load() }

func TestWaitsEndWhenTheCallerGoesOrTheClientCloses(t *testing.T) {
	t.Parallel()
	nodes := startFakes(t, 1)
	c := nodes.dial(t)
	nodes[0].freeze()
	ctx := &leaver{Context: testkit.Context(t)}
	sent := start(ctx, c, set(nil))
	awaitRequests(t, nodes[0], 1)
	var others []<-chan error
	for range driver.MaxCalls + 1 {
		others = append(others, start(ctx.Context, c, get(nil)))
	}
	awaitRequests(t, nodes[0], driver.MaxCalls)
	unsent := start(ctx, c, set(nil))
	testkit.Until(t, "all are held up", func() bool { return c.Doubters() == len(others)+2 })

	brief, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
	defer cancel()
	err := <-start(brief, c, set(nil))
	require.ErrorIs(t, err, context.DeadlineExceeded)
	require.NotErrorIs(t, err, driver.ErrOutcomeUnknown)

	ctx.gone.Store(true)
	require.Equal(t, driver.ErrCallerGone, <-unsent)
	err = <-sent
	require.ErrorIs(t, err, driver.ErrCallerGone)
	require.ErrorIs(t, err, driver.ErrOutcomeUnknown)

	c.Close()
	for _, ended := range others {
		require.ErrorIs(t, <-ended, driver.ErrClosed)
	}
}
