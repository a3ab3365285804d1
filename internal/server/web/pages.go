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
	View     func() *cluster.View // nil until it has joined
	Ready    func() bool
	Describe func(context.Context) (*wire.Welcome, error) // with its stats, once there is a view
	Caller   transport.Caller
}

// Pages returns all that takes the token for administration.
func Pages(n Node) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", servePage)
	mux.Handle("GET /overview", n.serveJSON((&overviews{Node: n}).latest))
	mux.Handle("GET /copies", n.serveJSON(func(ctx context.Context) (any, error) {
		described, err := n.Describe(ctx)
		return described.Stats.Copies, err
	}))
	mux.Handle("GET /metrics", metricsHandler(n))
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	return mux
}

func (n Node) serveJSON(get func(context.Context) (any, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if n.View() == nil {
			http.Error(w, "the node is starting", http.StatusServiceUnavailable)
		} else if value, err := get(r.Context()); err == nil {
			w.Header().Set("Content-Type", "application/json")
			w.Header().Set("Cache-Control", "no-store")
			_, _ = w.Write(wire.JSON(value))
		}
	}
}
