//go:build !rdma

package integration

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/verify/bench"
	"github.com/hydradb/hydradb/internal/verify/testkit"
)

func TestCacheBenchOnASmallScale(t *testing.T) {
	s := newShell(t)
	s.standalone(testkit.FreeAddr(t))
	var figures []bench.Figure
	s.report(&figures, "bench", "cache", "--keys", "50000", "--cases", "hits-small,cost,hot-key,sharing",
		"--hot-time", "1s")
	got := map[string]float64{}
	for _, f := range figures {
		got[f.Case+": "+f.Name] = f.Value
	}
	t.Log(got)
	require.Greater(t, got["hits-small: hit ratio"], got["hits-small: hit ratio of exact LRU"])
	require.InDelta(t, 0.5, got["cost: miss cost, of exact LRU's"], 0.25)
	require.InDelta(t, 0.5, got["hot-key: peak resident memory, of the limit"], 0.5)
	require.Zero(t, got["hot-key: leases breached below the limit"]+got["sharing: leases breached below the limit"])
	require.Less(t, got["sharing: invalid reads of eight processes with shared pointers"],
		got["sharing: invalid reads of eight processes with private pointers"])
	require.NotContains(t, s.run("keyspace", "list"), "bench")
}
