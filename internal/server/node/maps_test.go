package node_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/ops/control"
	"github.com/hydradb/hydradb/internal/verify/nodetest"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

func TestMapIsSentOnlyWhenItHasChanged(t *testing.T) {
	n, ctx := nodetest.Start(t, nodetest.Config(t)), testkit.Context(t)
	ask := func(known uint64) *wire.Welcome {
		hello := wire.Hello{Purpose: wire.ForMap, Keyspace: &cluster.Keyspace{Name: "cache"}, KnownMap: known}
		welcome, err := transport.Caller{}.Ask(ctx, n.Addr(), hello)
		require.NoError(t, err)
		return welcome
	}
	first := ask(0)
	require.Len(t, first.View.Shards, 4)
	require.Nil(t, ask(first.Map).View)

	require.NoError(t, control.At(n.Addr()).Drop(ctx, "cache"))
	_, err := control.At(n.Addr()).Create(ctx, cluster.Keyspace{Name: "cache", Shards: 2})
	require.NoError(t, err)
	require.Len(t, ask(first.Map).View.Shards, 2)
}
