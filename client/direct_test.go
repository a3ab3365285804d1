package client_test

import (
	"bytes"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
	"github.com/hydradb/hydradb/verbs"
)

func dialDirect(t *testing.T, provider verbs.Provider, k cluster.Keyspace) func() *client.Client {
	config := nodetest.Config(t)
	k.Name, k.Mode, k.DirectSet, k.Shards, k.Lease = "direct", cluster.Cache, true, 1, config.Initial[0].Lease
	config.Workers, config.Initial = 1, []cluster.Keyspace{k}
	addr := nodetest.Start(t, config).Addr()
	return func() *client.Client {
		return nodetest.Dial(t, addr, client.WithKeyspace(k.Name), client.WithTransport(provider.String()),
			client.WithPointerSharing(false), client.WithDirectSet(true))
	}
}

func TestDirectSet(t *testing.T) {
	testkit.EachProvider(t, func(t *testing.T, provider verbs.Provider) {
		dial, ctx, key := dialDirect(t, provider, cluster.Keyspace{}), testkit.Context(t), b("key")
		c, other := dial(), dial()
		setDirectly := func(value []byte, options ...client.SetOption) {
			before := c.Stats().DirectSets
			testkit.Until(t, "a write is direct", func() bool {
				require.NoError(t, c.Set(ctx, key, value, options...))
				return c.Stats().DirectSets > before
			})
			require.Equal(t, value, must(other.Get(ctx, key)))
		}
		setDirectly(b("1"))
		_, old, _ := other.GetWithVersion(ctx, key)
		setDirectly(b("41"))
		_, err := other.CompareAndSet(ctx, key, b("lost"), old)
		require.ErrorIs(t, err, client.ErrVersionMismatch)
		require.EqualValues(t, 42, must(other.Incr(ctx, key, 1)))

		setDirectly(b("timed"), client.TTL(time.Hour))
		setDirectly(b("later"), client.TTL(2*time.Hour))
		setDirectly(b("keeps"), client.KeepTTL())
		require.InDelta(t, 2*time.Hour, must(other.TimeToLive(ctx, key)), float64(testkit.Patience))
		require.NoError(t, c.Set(ctx, key, b("lasts")))
		require.Zero(t, must(other.TimeToLive(ctx, key)))
		setDirectly(bytes.Repeat(b("large"), 30_000))
		require.NoError(t, other.Delete(ctx, key))
		setDirectly(b("again"))
	})
}

func TestDirectSetsAreNeverTornAndVersionsGrow(t *testing.T) {
	testkit.EachProvider(t, func(t *testing.T, provider verbs.Provider) {
		dial, ctx, key := dialDirect(t, provider, cluster.Keyspace{}), testkit.Context(t), b("key")
		rounds := 1500
		if testkit.OnRDMA() {
			rounds = 100
		}
		var callers sync.WaitGroup
		for i := range 3 {
			c := dial()
			callers.Go(func() {
				var last client.Version
				for round := 0; (round < rounds || c.Stats().DirectSets == 0) && !t.Failed(); round++ {
					assert.NoError(t, c.Set(ctx, key, bytes.Repeat([]byte{byte(3*round + i)}, 2000+round%50)))
					value, version, err := c.GetWithVersion(ctx, key)
					if !errors.Is(err, client.ErrNotFound) && assert.NoError(t, err) {
						assert.Equal(t, len(value), bytes.Count(value, value[:1]))
						assert.Greater(t, version, last)
						last = version
					}
				}
			})
		}
		callers.Wait()
	})
}

func TestRecencyKeepsWhatIsReadOneSidedly(t *testing.T) {
	testkit.EachProvider(t, func(t *testing.T, provider verbs.Provider) {
		dial := dialDirect(t, provider, cluster.Keyspace{Eviction: cluster.Recency, Memory: 1 << 20})
		ctx := testkit.Context(t)
		value := make([]byte, 8000)
		c, filler := dial(), dial()
		entries := []client.Entry{{Key: b("cold"), Value: value}, {Key: b("hot"), Value: value}}
		require.NoError(t, filler.SetBatch(ctx, entries))
		must(c.Get(ctx, b("cold")))
		for i := 0; i < 200 || (provider != verbs.TCP && c.Stats().ExpiredPointers == 0); i++ {
			require.NoError(t, filler.Set(ctx, fmt.Append(nil, i), value))
			// Stamps are in milliseconds, and all reads in one look alike.
			for began := time.Now(); time.Since(began) < time.Millisecond; {
				must(c.Get(ctx, b("hot")))
			}
			if i%200 == 199 {
				for _, gone := range []string{"cold", fmt.Sprint("cold", i-200)} {
					_, err := c.Get(ctx, b(gone))
					require.ErrorIs(t, err, client.ErrNotFound)
				}
				require.NoError(t, c.Set(ctx, fmt.Append(nil, "cold", i), value))
			}
		}
		reads := c.Stats().Reads
		require.Equal(t, provider != verbs.TCP, reads.OneSided() > reads.Message)
		require.Zero(t, c.Stats().ReportedKeys)
	})
}

func TestOtherKeyspacesRefuseTheOptions(t *testing.T) {
	addr, ctx := nodetest.Start(t, nodetest.Config(t)).Addr(), testkit.Context(t)
	for _, k := range []cluster.Keyspace{
		{DirectSet: true},
		{Mode: cluster.Cache, DirectSet: true, Copies: 2},
		{Mode: cluster.Cache, Eviction: cluster.Recency, Durability: cluster.Async},
	} {
		k.Name = "refused"
		_, err := control.At(addr).Create(ctx, k)
		require.ErrorContains(t, err, "reaches no other copy and no disk")
	}
	_, err := client.Dial(ctx, []string{addr}, client.WithQuorumReads(time.Minute))
	require.ErrorIs(t, err, client.ErrInvalid)
	require.ErrorContains(t, err, "two of three copies")
}
