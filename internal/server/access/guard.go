package access

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
)

// Rights are what a token allows in a keyspace.
type Rights int

// The rights, each of which includes those before it.
const (
	None Rights = iota
	Read
	Write
)

// Guard holds a node's credentials. It compares digests, whose timing tells nothing of a token.
// The zero guard has none, and lets everybody administer.
type Guard struct{ admin, node Digest }

// NewGuard returns the guard of a node that has both tokens, or neither.
func NewGuard(admin, node string) (Guard, error) {
	switch {
	case (admin == "") != (node == ""):
		return Guard{}, fmt.Errorf("a node needs both of its tokens, or neither: give --admin-token-file or $%s, and --node-token-file or $%s",
			AdminVariable, NodeVariable)
	case admin != "" && admin == node:
		return Guard{}, errors.New("the token for administration and the one between nodes must differ")
	}
	return Guard{DigestOf(admin), DigestOf(node)}, nil
}

// Open reports whether the guard has no credentials.
func (g Guard) Open() bool { return g.admin == "" }

// Administers reports whether a token may see and change the cluster.
func (g Guard) Administers(d Digest) bool { return g.Open() || d == g.admin }

// Replicates reports whether a token is that of the nodes.
func (g Guard) Replicates(d Digest) bool { return g.Open() || d == g.node }

// Trusts reports whether a token is one of the guard's own, which may use every keyspace.
func (g Guard) Trusts(d Digest) bool { return g.Administers(d) || g.Replicates(d) }

// Rights returns those of a token in a keyspace, which may be nil. Tokens of a keyspace hold even on a node
// that has been started without credentials.
func (g Guard) Rights(d Digest, k *cluster.Keyspace) Rights {
	if k == nil {
		return None
	}
	if g.Trusts(d) && (!g.Open() || len(k.Tokens) == 0) {
		return Write
	}
	switch i := slices.IndexFunc(k.Tokens, func(t cluster.Token) bool { return Digest(t.Digest) == d }); {
	case i < 0 || d == "":
		return None
	case k.Tokens[i].ReadOnly:
		return Read
	}
	return Write
}

// Knows reports whether a token allows anything.
func (g Guard) Knows(d Digest, catalog *cluster.Catalog) bool {
	return g.Trusts(d) || slices.ContainsFunc(catalog.Keyspaces, func(k cluster.Keyspace) bool { return g.Rights(d, &k) > None })
}

// CheckExposure returns an error if a listener that nothing protects could be reached from another host.
func CheckExposure(ctx context.Context, flag, addr string) error {
	host, _, err := net.SplitHostPort(addr)
	if err != nil {
		return nil //nolint:nilerr // there is no listener, or listening will say what is wrong
	}
	var ips []net.IP
	if host != "" {
		ips, err = net.DefaultResolver.LookupIP(ctx, "ip", host)
		if err != nil {
			return fmt.Errorf("%s %s: %w", flag, addr, err)
		}
	}
	if host == "" || slices.ContainsFunc(ips, func(ip net.IP) bool { return !ip.IsLoopback() }) {
		return fmt.Errorf("%s %s can be reached from other hosts, and there are no credentials: give tokens in $%s and $%s or "+
			"their files, listen on 127.0.0.1, or give --insecure to let anybody in", flag, addr, AdminVariable, NodeVariable)
	}
	return nil
}
