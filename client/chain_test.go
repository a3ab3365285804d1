//go:build rdma

package client_test

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/verify/adapter"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
	"github.com/hydradb/hydradb/verbs"
)

// overRDMA starts a node, and returns a function that dials it.
func overRDMA(t *testing.T) func() *client.Client {
	n := nodetest.Start(t, nodetest.Config(t))
	return func() *client.Client {
		return nodetest.Dial(t, n.Addr(), client.WithTransport("rdma"), client.WithAccessReports(false))
	}
}

func TestBatchPostsItsReadsAsChains(t *testing.T) {
	testkit.EachProvider(t, func(t *testing.T, provider verbs.Provider) {
		if provider != verbs.RDMA {
			t.Skip("only RDMA has posts; make test-model and make test-rdma run this")
		}
		ctx, dial := testkit.Context(t), overRDMA(t)
		entries := append(numbered("small", 100, 32), numbered("large", 2, 100_000)...)
		require.NoError(t, dial().SetBatch(ctx, entries))
		var keys, values [][]byte
		for _, e := range entries {
			keys = append(keys, e.Key)
			values = append(values, e.Value)
		}
		c := dial()
		for range 2 { // the first opens the shards' memory
			require.Equal(t, append(values, nil), must(c.GetBatch(ctx, append(keys, b("absent")))))
		}
		chained := func() bool {
			before := verbs.WorkDone()
			require.Equal(t, values[:100], must(c.GetBatch(ctx, keys[:100])))
			work := verbs.WorkDone().Add(before, -1)
			return work.Requests >= 100 && work.Posts <= 10 && work.Signalled <= 10
		}
		testkit.Until(t, "a batch takes few posts", chained) // The node's posts count too, and so do renewals.

		for i := range 100 { // All pointers go stale, so each key takes three READs.
			entries[i].Value = fmt.Append(nil, "new", i)
			values[i] = entries[i].Value
		}
		require.NoError(t, dial().SetBatch(ctx, entries))
		before := c.Stats().InvalidPointers
		require.Equal(t, values, must(c.GetBatch(ctx, keys)))
		require.LessOrEqual(t, c.Stats().InvalidPointers-before, uint64(len(keys)))
	})
}

func TestReadsOfOneKeyInABatchNeverGoBack(t *testing.T) {
	profile := adapter.ConnectX()
	profile.TearOneIn = 4
	adapter.RunTest(t, profile, func(*adapter.Fabric) {
		dial := overRDMA(t)
		reader, writer := dial(), dial()
		ctx, stop := context.WithCancel(testkit.Context(t))
		must(writer.Incr(ctx, b("n"), 1))
		var writing sync.WaitGroup
		defer writing.Wait()
		defer stop()
		writing.Go(func() {
			for ctx.Err() == nil {
				if _, err := writer.Incr(ctx, b("n"), 1); ctx.Err() == nil {
					assert.NoError(t, err)
				}
			}
		})

		keys := slices.Repeat([][]byte{b("n"), b("absent")}, 10)
		for latest := 0; latest < 2000; {
			for _, value := range must(reader.GetBatch(ctx, keys)) {
				if value != nil {
					count := must(strconv.Atoi(string(value)))
					require.GreaterOrEqual(t, count, latest)
					latest = count
				}
			}
		}
	})
}
