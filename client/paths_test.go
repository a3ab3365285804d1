package client_test

import (
	"context"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
	"github.com/hydradb/hydradb/verbs"
)

func TestEachReadPathIsUsedAndCounted(t *testing.T) {
	testkit.EachProvider(t, func(t *testing.T, provider verbs.Provider) {
		n, ctx, key := nodetest.Start(t, nodetest.Config(t)), testkit.Context(t), b("key")
		transport := client.WithTransport(provider.String())
		c := nodetest.Dial(t, n.Addr(), transport)
		readUntil := func(c *client.Client, want string, counted func(client.Stats) bool) {
			testkit.Until(t, "the path is taken", func() bool {
				require.Equal(t, want, string(must(c.Get(ctx, key))))
				return counted(c.Stats())
			})
		}
		require.NoError(t, c.Set(ctx, key, b("1")))
		if provider == verbs.TCP {
			readUntil(c, "1", func(s client.Stats) bool { return s.Reads.Total() == 3 })
			require.Equal(t, map[string]client.ReadStats{"tcp": {Message: 3}}, c.Stats().ByProvider)
			return
		}
		readUntil(c, "1", func(s client.Stats) bool { return s.ByProvider[provider.String()].Pointer > 0 })

		pointersOnly := nodetest.Dial(t, n.Addr(), transport,
			client.WithTwoReadPath(false), client.WithPointerSharing(false))
		readUntil(pointersOnly, "1", func(s client.Stats) bool { return s.Reads.Pointer > 0 })
		indexOnly := nodetest.Dial(t, n.Addr(), transport, client.WithPointerCache(0))
		readUntil(indexOnly, "1", func(s client.Stats) bool { return s.Reads.TwoRead > 1 })

		testkit.Until(t, "a dead pointer is followed", func() bool {
			require.NoError(t, c.Set(ctx, key, b("2")))
			require.Equal(t, "2", string(must(pointersOnly.Get(ctx, key))))
			return pointersOnly.Stats().InvalidPointers > 0
		})
		require.Zero(t, pointersOnly.Stats().Reads.TwoRead)
		require.Zero(t, indexOnly.Stats().Reads.Pointer)
	})
}

func TestSameClientCarriesOnAfterARestart(t *testing.T) {
	testkit.EachProvider(t, func(t *testing.T, provider verbs.Provider) {
		config, ctx := nodetest.Config(t), testkit.Context(t)
		config.Listen = testkit.FreeAddr(t)
		n := nodetest.Start(t, config)
		c := nodetest.Dial(t, n.Addr(), client.WithTransport(provider.String()))
		cache := nodetest.Dial(t, n.Addr(), client.WithKeyspace("cache"))
		require.NoError(t, c.Set(ctx, b("key"), b("1"), client.TTL(time.Hour)))
		require.NoError(t, cache.Set(ctx, b("key"), b("cached")))
		_, before, err := c.GetWithVersion(ctx, b("key"))
		require.NoError(t, err)
		require.NoError(t, n.Close())

		brief, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
		defer cancel()
		err = c.Set(brief, b("other"), nil)
		require.ErrorIs(t, err, client.ErrOutcomeUnknown)
		require.ErrorIs(t, err, context.DeadlineExceeded)

		config.Workers = 2
		nodetest.Start(t, config)
		require.Positive(t, must(c.TimeToLive(ctx, b("key"))))
		require.Greater(t, must(c.CompareAndSet(ctx, b("key"), b("2"), before)), before)
		_, err = cache.Get(ctx, b("key"))
		require.ErrorIs(t, err, client.ErrNotFound)
	})
}

func TestErrorsNameCauseAndRemedy(t *testing.T) {
	n, ctx := nodetest.Start(t, nodetest.Config(t)), testkit.Context(t)
	addrs := []string{n.Addr()}
	must(control.At(addrs...).Create(ctx, cluster.Keyspace{Name: "small", Shards: 1, Memory: 64 << 10}))
	c := nodetest.Dial(t, n.Addr(), client.WithKeyspace("small"))
	require.NoError(t, c.Set(ctx, b("kept"), b("1")))
	dial := func(addr string, options ...client.Option) error {
		_, err := client.Dial(ctx, []string{addr}, options...)
		return err
	}
	stranger := must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { _ = stranger.Close() }()
	go func() {
		if socket, err := stranger.Accept(); err == nil {
			_, _ = socket.Write(b("-ERR unknown command\r\n"))
			<-ctx.Done()
			_ = socket.Close()
		}
	}()

	for _, bad := range []struct {
		err, is error
		says    string
	}{
		{c.Set(ctx, make(b, client.MaxKeySize+1), nil), client.ErrTooLarge, "16 KiB"},
		{c.Set(ctx, b("kept"), make(b, client.MaxValueSize+1)), client.ErrTooLarge, "16 MiB"},
		{c.Set(ctx, b("kept"), make(b, 100_000)), client.ErrFull, "--memory"},
		{c.Set(ctx, b("kept"), nil, client.TTL(-1)), client.ErrInvalid, "time to live"},
		{dial("localhost"), client.ErrInvalid, "HOST:PORT"},
		{dial(testkit.FreeAddr(t)), client.ErrUnavailable, "connection refused"},
		{dial(stranger.Addr().String()), client.ErrUnavailable, "does not speak HydraDB"},
		{dial(n.Addr(), client.WithKeyspace("none")), client.ErrNoKeyspace, "keyspace create"},
		{dial(n.Addr(), client.WithTransport("pigeon")), client.ErrInvalid, "auto, rdma, shm or tcp"},
	} {
		require.ErrorIs(t, bad.err, bad.is)
		require.ErrorContains(t, bad.err, bad.says)
	}
	require.Equal(t, "1", string(must(c.Get(ctx, b("kept")))))

	require.NoError(t, control.At(addrs...).Drop(ctx, "small"))
	require.ErrorIs(t, c.Set(ctx, b("kept"), nil), client.ErrNoKeyspace)
	must(control.At(addrs...).Create(ctx, cluster.Keyspace{Name: "small"}))
	_, err := c.Get(ctx, b("kept"))
	require.ErrorIs(t, err, client.ErrNotFound, "the client follows the name to the new keyspace")

	require.NoError(t, c.Close())
	_, err = c.Get(ctx, b("kept"))
	require.ErrorIs(t, err, client.ErrClosed)
}
