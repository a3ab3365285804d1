package hostwatch

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

func TestLoadCountsTheLinksOfANodeThatLeadsAll(t *testing.T) {
	view := &cluster.View{Nodes: make([]cluster.Node, 3)}
	catalog := &cluster.Catalog{Keyspaces: []cluster.Keyspace{{ID: 1, Shards: 30, Copies: 3}}}
	spread := evenLoad(view, catalog).Links.Descriptors
	catalog.Placement.Together = true
	require.Equal(t, spread*3/2, evenLoad(view, catalog).Links.Descriptors)
}
