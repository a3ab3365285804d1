package node

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/sys/clock"
)

func TestOtherWritersGoBeforeTheNextCostlyWrite(t *testing.T) {
	now := clock.Instant(time.Hour)
	require.True(t, (&breather{}).admits(now, true))
	b := breather{due: true}
	require.False(t, b.admits(now, true))
	now = now.Add(time.Second)
	require.False(t, b.admits(now, false), "the log has only just become free")
	require.True(t, b.admits(now.Add(breatherTime), true), "however busy the others keep it")
}

func TestLoadCountsTheLinksOfANodeThatLeadsAll(t *testing.T) {
	view := &cluster.View{Nodes: make([]cluster.Node, 3)}
	catalog := &cluster.Catalog{Keyspaces: []cluster.Keyspace{{ID: 1, Shards: 30, Copies: 3}}}
	spread := evenLoad(view, catalog).Links.Descriptors
	catalog.Placement.Together = true
	require.Equal(t, spread*3/2, evenLoad(view, catalog).Links.Descriptors)
}
