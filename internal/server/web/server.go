package web

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/hydradb/hydradb/internal/server/access"
	"github.com/hydradb/hydradb/internal/sys/budget"
	"github.com/hydradb/hydradb/internal/sys/sockets"
)

const (
	maxLifetime   = time.Hour
	headerTimeout = 10 * time.Second
	maxHeader     = 16 << 10
)

// Config describes a server.
type Config struct {
	Ready func() bool
	Pages http.Handler // which take the token for administration; /healthz and /readyz take none
	Guard access.Guard
	TLS   *tls.Config // or nil
}

// Serve answers on a listener until the server is closed.
func Serve(listener net.Listener, c Config) *http.Server {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if !c.Ready() {
			http.Error(w, "not ready: see `hydractl cluster status`", http.StatusServiceUnavailable)
			return
		}
		_, _ = fmt.Fprintln(w, "ok")
	})
	if c.Pages != nil {
		mux.Handle("/", guarded(c.Guard, c.Pages))
	}
	if c.TLS != nil {
		listener = tls.NewListener(listener, c.TLS)
	}
	server := &http.Server{
		Handler: mux, ReadHeaderTimeout: headerTimeout, IdleTimeout: time.Minute, MaxHeaderBytes: maxHeader,
		ConnState: bounded(), ErrorLog: log.New(io.Discard, "", 0), // strangers' failed handshakes would fill the log
	}
	go server.Serve(listener) //nolint:errcheck // it ends with an error when it is closed
	return server
}

// guarded takes the token as a bearer's, or, as browsers can give it, as any user's password.
func guarded(guard access.Guard, pages http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, token, basic := r.BasicAuth()
		if scheme, rest, _ := strings.Cut(r.Header.Get("Authorization"), " "); !basic && strings.EqualFold(scheme, "Bearer") {
			token = rest
		}
		if !guard.Administers(access.DigestOf(token)) {
			w.Header().Set("WWW-Authenticate", `Basic realm="HydraDB"`)
			http.Error(w, "this takes the token for administration, as a bearer token or as the password", http.StatusUnauthorized)
			return
		}
		pages.ServeHTTP(w, r)
	})
}

// bounded keeps all connections in a lobby, since each request authenticates by itself.
func bounded() func(net.Conn, http.ConnState) {
	open := sockets.NewPending(budget.MaxHTTP, maxLifetime)
	var leaves sync.Map
	return func(conn net.Conn, state http.ConnState) {
		switch state {
		case http.StateNew:
			_, size := budget.Process.Lobbies()
			open.Resize(size)
			open.AwaitRoom(context.Background())
			socket := conn
			if secure, ok := conn.(*tls.Conn); ok {
				socket = secure.NetConn() // closing TLS can wait for the peer
			}
			leaves.Store(conn, open.Enter(context.Background(), socket))
		case http.StateClosed, http.StateHijacked:
			if leave, ok := leaves.LoadAndDelete(conn); ok {
				leave.(func() bool)()
			}
		default:
		}
	}
}
