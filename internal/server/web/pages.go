package web

import (
	"context"
	"net/http"
	"net/http/pprof"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// Node is what the pages need of the node that serves them.
type Node struct {
	// View returns nil until the node has joined.
	View  func() *cluster.View
	Ready func() bool
	// Describe returns the node's status with its stats, as far as it has them even after an error. It is called only
	// once there is a view.
	Describe func(context.Context) (*wire.Welcome, error)
	// Caller is how the node reaches the others.
	Caller transport.Caller
}

// Pages returns all that takes the token for administration.
func Pages(node Node) http.Handler {
	overviews := &overviewCache{node: node}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", servePage)
	mux.Handle("GET /overview", node.serveJSON(overviews.latest))
	mux.Handle("GET /copies", node.serveJSON(node.copies))
	mux.Handle("GET /metrics", metricsHandler(node))
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	return mux
}

func (n Node) copies(ctx context.Context) (any, error) {
	described, err := n.Describe(ctx)
	return described.Stats.Copies, err
}

// serveJSON serves what get returns, once the node has joined.
func (n Node) serveJSON(get func(context.Context) (any, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if n.View() == nil {
			http.Error(w, "the node is starting", http.StatusServiceUnavailable)
			return
		}
		value, err := get(r.Context())
		if err != nil {
			return // the request has been cancelled, so nobody would read an answer
		}
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Cache-Control", "no-store")
		_, _ = w.Write(wire.JSON(value))
	}
}
