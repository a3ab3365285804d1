package node

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/pprof"
	"slices"
	"time"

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

// ServeAdmin serves /healthz and /readyz, beside what mux has. The server's Addr is the one that it bound.
func ServeAdmin(addr string, ready func() bool, mux *http.ServeMux) (*http.Server, error) {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, listenError("--admin", addr, err)
	}
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if !ready() {
			http.Error(w, "not ready: see `hydractl cluster status`", http.StatusServiceUnavailable)
			return
		}
		_, _ = fmt.Fprintln(w, "ok")
	})
	server := &http.Server{Addr: listener.Addr().String(), Handler: mux, ReadHeaderTimeout: setUpTimeout, IdleTimeout: time.Minute}
	go server.Serve(listener) //nolint:errcheck // it ends with an error when it is closed
	return server, nil
}

func (n *Node) serveAdmin() (err error) {
	if n.config.Admin == "" {
		return nil
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /copies", n.serveCopies)
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	if n.admin, err = ServeAdmin(n.config.Admin, n.Ready, mux); err == nil {
		n.self.Admin = n.admin.Addr
	}
	return err
}

func (n *Node) serveCopies(w http.ResponseWriter, r *http.Request) {
	if n.view.Load() == nil {
		http.Error(w, "the node is starting", http.StatusServiceUnavailable)
	} else if stats, err := n.Stats(r.Context()); err == nil {
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(wire.JSON(stats))
	}
}
