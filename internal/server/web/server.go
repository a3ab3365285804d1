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
	// maxLifetime is how long any connection may stay open.
	maxLifetime    = time.Hour
	idleTimeout    = time.Minute
	headerTimeout  = 10 * time.Second
	maxHeaderBytes = 16 << 10
)

// Config describes a server.
type Config struct {
	// Ready decides the answer of /readyz. That and /healthz take no token.
	Ready func() bool
	// Pages serves all other paths, to those who have the token for administration. It may be nil.
	Pages http.Handler
	Guard access.Guard
	// TLS is nil for plain HTTP.
	TLS *tls.Config
}

// Serve answers on a listener until the server is closed. It does not wait for that.
func Serve(listener net.Listener, config Config) *http.Server {
	if config.TLS != nil {
		listener = tls.NewListener(listener, config.TLS)
	}
	limit := &connectionLimit{open: sockets.NewPending(budget.MaxHTTP, maxLifetime)}
	server := &http.Server{
		Handler:           routes(config),
		ReadHeaderTimeout: headerTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ConnState:         limit.follow,
		ErrorLog:          log.New(io.Discard, "", 0), // strangers' failed handshakes would fill the log
	}
	go server.Serve(listener) //nolint:errcheck // it ends with an error when it is closed
	return server
}

func routes(config Config) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if !config.Ready() {
			http.Error(w, "not ready: see `hydractl cluster status`", http.StatusServiceUnavailable)
			return
		}
		_, _ = fmt.Fprintln(w, "ok")
	})
	if config.Pages != nil {
		mux.Handle("/", guarded(config.Guard, config.Pages))
	}
	return mux
}

// guarded serves pages only to those who have the token for administration.
func guarded(guard access.Guard, pages http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !guard.Administers(access.DigestOf(tokenOf(r))) {
			w.Header().Set("WWW-Authenticate", `Basic realm="HydraDB"`)
			http.Error(w, "this takes the token for administration, as a bearer token or as the password",
				http.StatusUnauthorized)
			return
		}
		pages.ServeHTTP(w, r)
	})
}

// tokenOf returns a request's bearer token, or the password of any user, which is how a browser can give a token.
func tokenOf(r *http.Request) string {
	if _, password, basic := r.BasicAuth(); basic {
		return password
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return token
}

// connectionLimit bounds the open connections. In HTTP each request authenticates by itself, so a connection counts as
// a stranger's for all its life, and may be closed to make room for a new one.
type connectionLimit struct {
	open *sockets.Pending
	// leaves has, for each net.Conn, the func() bool that takes it out of open.
	leaves sync.Map
}

// follow is the server's ConnState.
func (l *connectionLimit) follow(conn net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		l.add(conn)
	case http.StateClosed, http.StateHijacked:
		l.remove(conn)
	default:
	}
}

// add runs on the goroutine that accepts, so no other connection is taken while it waits for room.
func (l *connectionLimit) add(conn net.Conn) {
	_, size := budget.Process.PendingLimits() // the host's limits may have changed
	l.open.Resize(size)
	l.open.AwaitRoom(context.Background())

	socket := conn
	if secure, ok := conn.(*tls.Conn); ok {
		socket = secure.NetConn() // closing TLS can wait for the peer
	}
	leave := l.open.Enter(context.Background(), socket)
	l.leaves.Store(conn, leave)
}

func (l *connectionLimit) remove(conn net.Conn) {
	stored, found := l.leaves.LoadAndDelete(conn)
	if found {
		leave := stored.(func() bool)
		leave()
	}
}
