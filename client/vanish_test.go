package client_test

import (
	"context"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// relay passes bytes on, but never the end of a connection, as if the target's host had lost its power.
// It counts the connections that find nobody.
func relay(t *testing.T, target string) (addr string, unanswered *atomic.Int32) {
	listener, unanswered := must(net.Listen("tcp", "127.0.0.1:0")), new(atomic.Int32)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			go func() {
				if far, err := net.Dial("tcp", target); err != nil {
					unanswered.Add(1)
				} else {
					go func() { _, _ = io.Copy(near, far) }()
					_, _ = io.Copy(far, near)
					_ = far.Close()
				}
				_, _ = io.Copy(io.Discard, near)
				_ = near.Close()
			}()
		}
	}()
	return listener.Addr().String(), unanswered
}

func TestClientCarriesOnAfterAHostHasVanishedWithoutAReset(t *testing.T) {
	config, ctx := nodetest.Config(t), testkit.Context(t)
	config.Listen = testkit.FreeAddr(t)
	var unanswered *atomic.Int32
	config.Advertise, unanswered = relay(t, config.Listen)
	n := nodetest.Start(t, config)
	c := nodetest.Dial(t, n.Addr(), client.WithTransport("tcp"), client.WithTimeout(time.Hour))
	require.NoError(t, c.Set(ctx, b("key"), b("kept")))
	require.NoError(t, n.Close())

	testkit.Until(t, "a question about the map is left hanging", func() bool {
		brief, cancel := context.WithTimeout(ctx, 200*time.Millisecond)
		defer cancel()
		_, err := c.Get(brief, b("key"))
		require.ErrorIs(t, err, client.ErrUnavailable)
		return unanswered.Load() > 0
	})
	nodetest.Start(t, config)
	value, err := c.Get(ctx, b("key"))
	require.NoError(t, err)
	require.Equal(t, "kept", string(value))
}
