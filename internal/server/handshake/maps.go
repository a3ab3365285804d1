//go:build ignore

package node

import (
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// keyspaceMaps holds the answers for the latest view. During a failover every client asks many times a second.
type keyspaceMaps struct {
	mu   sync.Mutex
	view *cluster.View
	byID map[uint32]keyspaceMap
}

type keyspaceMap struct {
	digest uint64
	answer []byte
}

// answerMap cuts a view down to what a client of one keyspace needs.
func (n *Node) answerMap(view *cluster.View, hello *wire.Hello) ([]byte, error) {
	keyspace := view.Catalog.Named(hello.Keyspace.Name)
	if keyspace == nil {
		return nil, missingKeyspace(view, hello.Keyspace)
	}
	maps := &n.maps
	maps.mu.Lock()
	defer maps.mu.Unlock()
	if maps.view != view {
		maps.view = view
		maps.byID = map[uint32]keyspaceMap{}
	}
	m, known := maps.byID[keyspace.ID]
	if !known {
		cut := &cluster.View{Catalog: view.Catalog, Nodes: view.Nodes, Shards: view.ShardsOf(keyspace.ID)}
		cut.Catalog.Revision = 0
		cut.Catalog.Placement = cluster.Placement{}
		cut.Catalog.SpentEpochs = 0
		cut.Catalog.Ahead = nil
		cut.Standalone = view.Standalone
		cut.Catalog.Keyspaces = []cluster.Keyspace{*keyspace}
		cut.Catalog.Keyspaces[0].Tokens = nil
		m.digest = xxhash.Sum64(wire.JSON(cut)) | 1
		m.answer = wire.JSON(wire.Welcome{Node: n.self.Member, View: cut, Map: m.digest})
		maps.byID[keyspace.ID] = m
	}
	if m.digest == hello.KnownMap {
		return wire.JSON(wire.Welcome{Node: n.self.Member, Map: m.digest}), nil
	}
	return m.answer, nil
}
