package node

import (
	"context"
	"net"
	"net/http"
	"net/http/pprof"
	"slices"

	"github.com/hydradb/hydradb/internal/admin"
	"github.com/hydradb/hydradb/internal/clock"
	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/wire"
)

// CopyStats describes one copy on a node.
type CopyStats struct {
	Keyspace string `json:"keyspace"`
	Shard    uint32 `json:"shard"`
	Worker   int    `json:"worker"`
	Primary  bool   `json:"primary"`
	Serving  bool   `json:"serving"`
	Applied  string `json:"applied"`
	wire.Usage
}

// Stats asks the workers about their copies.
func (n *Node) Stats(ctx context.Context) ([]CopyStats, error) {
	all := []CopyStats{}
	for _, w := range n.workers {
		answer := make(chan []CopyStats, 1)
		w.post(func(now clock.Instant) {
			var stats []CopyStats
			for _, c := range w.copies {
				stats = append(stats, CopyStats{
					c.Keyspace().Name, c.id.Index, w.index, c.Leading(), c.Lease(now) > 0, c.Applied().String(), c.Store.Usage(),
				})
			}
			answer <- stats
		})
		select {
		case stats := <-answer:
			all = append(all, stats...)
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return all, nil
}

// Ready reports whether the node has joined, and each of its copies is in sync in a shard that serves.
func (n *Node) Ready() bool {
	view := n.view.Load()
	if view == nil || !view.Running(n.self.Member) {
		return false
	}
	for _, keyspace := range view.Catalog.Keyspaces {
		if len(view.ShardsOf(keyspace.ID)) < keyspace.Shards {
			return false
		}
	}
	return !slices.ContainsFunc(view.Shards, func(s cluster.Shard) bool {
		return slices.Contains(s.Copies, n.self.Node) && (!s.Active || !slices.Contains(s.InSync, n.self.Member))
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
	mux := http.NewServeMux()
	mux.HandleFunc("GET /copies", n.serveCopies)
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	n.admin = admin.Serve(listener, admin.Config{Ready: n.Ready, Pages: mux, Guard: n.guard, TLS: n.listening})
	n.self.Admin = n.reachable(listener)
	return nil
}

func (n *Node) serveCopies(w http.ResponseWriter, r *http.Request) {
	if n.view.Load() == nil {
		http.Error(w, "the node is starting", http.StatusServiceUnavailable)
	} else if stats, err := n.Stats(r.Context()); err == nil {
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(wire.JSON(stats))
	}
}
