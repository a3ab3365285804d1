package node

import (
	"net"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/web"
)

// Ready reports whether the node has joined and is staying, and each of its copies is in sync in a shard that has
// served. A copy that is only moving in does not count. A node whose disk fails or hangs is not ready. One whose disk
// is full is, while its copies are in sync: it must be reached to be freed.
func (n *Node) Ready() bool {
	view := n.view.Load()
	if view == nil || !view.Running(n.self.Member) || view.Node(n.self.Node).Leaving {
		return false
	}
	if n.disk.condition().State.Stuck() || n.past.refuses(wire.ForData) {
		return false
	}
	for _, keyspace := range view.Catalog.Keyspaces {
		if len(view.ShardsOf(keyspace.ID)) < keyspace.Shards {
			return false
		}
	}
	return !slices.ContainsFunc(view.Shards, func(s cluster.Shard) bool {
		return slices.Contains(s.Copies, n.self.Node) && s.Move.To != n.self.Node &&
			((!s.Active && s.Successor == "") || !slices.Contains(s.InSync, n.self.Member))
	})
}

func (n *Node) serveAdmin() error {
	if n.config.Admin == "" {
		return nil
	}
	listener, err := net.Listen("tcp", n.config.Admin)
	if err != nil {
		return listenError("--admin", n.config.Admin, err)
	}
	pages := web.Pages(web.Node{View: n.view.Load, Ready: n.Ready, Describe: n.describeWorkAndHost, Caller: n.caller})
	n.admin = web.Serve(listener, web.Config{Ready: n.Ready, Pages: pages, Guard: n.guard, TLS: n.listening})
	n.self.Admin = n.reachable(listener)
	return nil
}
