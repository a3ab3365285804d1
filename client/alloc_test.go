//go:build !race && !rdma

package client_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
)

// The count covers the whole process, and so the node's worker too. The race detector allocates by itself.
func TestRequestsAllocateNothing(t *testing.T) {
	n, ctx := nodetest.Start(t, nodetest.Config(t)), context.Background()
	key, value, buffer := b("key"), make(b, 32), make(b, 32)
	for name, options := range map[string][]client.Option{
		"one-sided":  nil,
		"by message": {client.WithPointerCache(0), client.WithTwoReadPath(false)},
	} {
		c := nodetest.Dial(t, n.Addr(), append(options, client.WithKeyspace("cache"), client.WithTransport("shm"))...)
		require.NoError(t, c.Set(ctx, key, value))
		require.Zero(t, leastAllocations(func() { _ = c.Set(ctx, key, value) }), name)
		require.Zero(t, leastAllocations(func() { must(c.GetInto(ctx, key, buffer)) }), name)
	}
}

// leastAllocations counts for the whole process, in which the node allocates as time passes. On a starved host that
// can come to one for each request. But what a request itself allocates shows in every count.
func leastAllocations(request func()) float64 {
	least := testing.AllocsPerRun(2000, request)
	for tries := 0; least > 0 && tries < 50; tries++ {
		least = min(least, testing.AllocsPerRun(100, request))
	}
	return least
}
