//go:build !rdma

package driver_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

// In a failover, the first of two reads may have to be tried again while the second has its answer. A read on the
// wrong lane brings that about at will.
func TestPipelinedReadsOfAKeyNeverGoBack(t *testing.T) {
	ctx := testkit.Context(t)
	addr := nodetest.Start(t, nodetest.Config(t)).Addr()
	writer := nodetest.Dial(t, addr)
	key := []byte("key")
	require.NoError(t, writer.Set(ctx, key, []byte("old")))

	settings := driver.Defaults()
	settings.Transport = "tcp"
	c, err := driver.Dial(ctx, []string{addr}, settings)
	require.NoError(t, err)
	defer c.Close()
	get := wire.NewGet(key)
	_, err = c.Do(ctx, &get)
	require.NoError(t, err)

	var values [2]string
	p := c.NewPipeline(func(index int, reply *wire.Reply, err error) {
		require.NoError(t, err)
		values[index] = string(reply.Value)
	})
	right := c.SwapLane(key, 0)
	c.SwapLane(key, right^1)
	p.Add(ctx, 0, &get, nil)
	c.SwapLane(key, right)
	p.Add(ctx, 1, &get, nil)
	testkit.Until(t, "both are answered", p.Answered)
	require.NoError(t, writer.Set(ctx, key, []byte("new")))
	p.Drain(ctx)
	require.Equal(t, [2]string{"new", "new"}, values)
}
