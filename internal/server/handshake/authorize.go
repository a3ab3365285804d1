//go:build ignore

package node

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"

	"github.com/hydradb/hydradb/internal/driver/transport"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/wire"
	"github.com/hydradb/hydradb/internal/server/access"
)

// security is what a node has made of its credentials.
type security struct {
	guard     access.Guard
	listening *tls.Config      // or nil
	caller    transport.Caller // for other nodes, and for itself
}

func loadSecurity(ctx context.Context, c *Config) (s security, err error) {
	s.caller.Token = c.NodeToken
	if c.ZooKeeper == "" && c.NodeToken == "" && c.AdminToken != "" {
		s.caller.Token = access.NewToken() // a standalone node has nobody to share it with
	}
	s.guard, err = access.NewGuard(c.AdminToken, s.caller.Token)
	if err != nil {
		return s, err
	}
	s.listening, s.caller.TLS, err = c.TLS.Load()
	if err != nil || c.Insecure || !s.guard.Open() {
		return s, err
	}
	return s, cmp.Or(access.CheckExposure(ctx, "--listen", c.Listen), access.CheckExposure(ctx, "--resp", c.RESP),
		access.CheckExposure(ctx, "--admin", c.Admin))
}

// authorize comes before any answer that tells something of the cluster.
func (n *Node) authorize(view *cluster.View, hello *wire.Hello, pass access.Digest) error {
	var allowed bool
	needed := "the token for administration"
	switch hello.Purpose {
	case wire.ForReplication, wire.ForPressure:
		allowed = n.guard.Replicates(pass)
		needed = "the token between nodes"
	case wire.ForStats:
		allowed = n.guard.Trusts(pass) // a node asks the others for its page
	case wire.ForMap, wire.ForData:
		keyspace := view.Catalog.Named(hello.Keyspace.Name)
		if hello.Purpose == wire.ForData {
			keyspace = view.Catalog.WithID(hello.Keyspace.ID)
		}
		// Only who may use every keyspace learns that one does not exist.
		allowed = n.guard.Rights(pass, keyspace) > access.None || (keyspace == nil && n.guard.Trusts(pass))
		needed = fmt.Sprintf("a token of the keyspace %.70q, if there is one of that name", hello.Keyspace.Name)
	default:
		allowed = n.guard.Administers(pass)
	}
	if allowed {
		return nil
	}
	given := "the token given is not one, or has been revoked"
	if pass == "" {
		given = "none was given (--token-file, $" + access.ClientVariable + ", or client.WithToken)"
	}
	return &wire.Refusal{Code: wire.CodeDenied, Message: fmt.Sprintf("this takes %s: %s", needed, given)}
}

// seat is a client's connection.
type seat struct {
	keyspace uint32
	pass     access.Digest
	rights   access.Rights
}

// dismissClients ends the connections whose keyspace has been dropped, or whose token revoked.
func (n *Node) dismissClients() {
	n.mu.Lock()
	defer n.mu.Unlock()
	catalog := &n.view.Load().Catalog
	for keyspace := range n.domains {
		if catalog.Dropped(keyspace) {
			delete(n.domains, keyspace)
		}
	}
	for conn, s := range n.clients {
		if n.guard.Rights(s.pass, catalog.WithID(s.keyspace)) < s.rights {
			conn.Close()
		}
	}
}
