package client_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
	"github.com/hydradb/hydradb/verbs"
)

func TestClientOfAReplacedClusterIsToldSo(t *testing.T) {
	testkit.EachProvider(t, func(t *testing.T, provider verbs.Provider) {
		config, ctx := nodetest.Config(t), testkit.Context(t)
		config.Listen = testkit.FreeAddr(t)
		old := nodetest.Start(t, config)
		c := nodetest.Dial(t, old.Addr(), client.WithTransport(provider.String()))
		key := b("key")
		require.NoError(t, c.Set(ctx, key, b("old")))
		for range 3 { // so that it reads one-sidedly
			must(c.Get(ctx, key))
		}
		require.NoError(t, old.Close())
		config.Data = t.TempDir()
		nodetest.Start(t, config)

		second := func(_ any, err error) error { return err }
		_, _, scanErr := c.Scan(ctx, 0, 10)
		for _, err := range []error{
			scanErr,
			second(c.Get(ctx, key)),
			second(c.GetBatch(ctx, [][]byte{key, b("other")})),
			second(c.Usage(ctx)),
			c.Set(ctx, key, b("new")),
			c.SetBatch(ctx, []client.Entry{{Key: key}, {Key: key}, {Key: b("other")}}),
		} {
			require.ErrorIs(t, err, client.ErrClusterReplaced)
			require.NotErrorIs(t, err, client.ErrOutcomeUnknown)
		}
		require.Zero(t, must(nodetest.Dial(t, config.Listen).Usage(ctx)).Items)
	})
}

func TestIdleClientFollowsTheNameToANewKeyspace(t *testing.T) {
	testkit.EachProvider(t, func(t *testing.T, provider verbs.Provider) {
		n, ctx := nodetest.Start(t, nodetest.Config(t)), testkit.Context(t)
		c := nodetest.Dial(t, n.Addr(), client.WithKeyspace("cache"), client.WithTransport(provider.String()))
		key := b("key")
		require.NoError(t, c.Set(ctx, key, b("old")))
		for range 3 {
			must(c.Get(ctx, key))
		}
		require.NoError(t, control.At(n.Addr()).Drop(ctx, "cache"))
		must(control.At(n.Addr()).Create(ctx, cluster.Keyspace{Name: "cache", Shards: 2}))

		_, err := c.Get(ctx, key)
		require.ErrorIs(t, err, client.ErrNotFound)
		require.NoError(t, c.Set(ctx, key, b("new")))
		require.Equal(t, "new", string(must(c.Get(ctx, key))))
	})
}
