package access

import (
	"errors"
	"fmt"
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
type Guard struct {
	admin Digest
	node  Digest
}

// NewGuard returns the guard of a node that has both tokens, or neither.
func NewGuard(admin, node string) (Guard, error) {
	switch {
	case (admin == "") != (node == ""):
		return Guard{}, fmt.Errorf("a node needs both of its tokens, or neither: "+
			"give --admin-token-file or $%s, and --node-token-file or $%s", AdminVariable, NodeVariable)
	case admin != "" && admin == node:
		return Guard{}, errors.New("the token for administration and the one between nodes must differ")
	}
	return Guard{admin: DigestOf(admin), node: DigestOf(node)}, nil
}

// Open reports whether the guard has no credentials.
func (g Guard) Open() bool { return g.admin == "" }

// Administers reports whether a token may see and change the cluster.
func (g Guard) Administers(d Digest) bool { return g.Open() || d == g.admin }

// Replicates reports whether a token is that of the nodes.
func (g Guard) Replicates(d Digest) bool { return g.Open() || d == g.node }

// Trusts reports whether a token is one of the guard's own, which may use every keyspace.
func (g Guard) Trusts(d Digest) bool { return g.Administers(d) || g.Replicates(d) }

// Rights returns what a token allows in a keyspace, which may be nil. A keyspace that has tokens requires one even on a
// node that has been started without credentials.
func (g Guard) Rights(d Digest, keyspace *cluster.Keyspace) Rights {
	switch {
	case keyspace == nil:
		return None
	case g.Open() && len(keyspace.Tokens) == 0:
		return Write
	case !g.Open() && g.Trusts(d):
		return Write
	}
	return rightsAmong(keyspace.Tokens, d)
}

func rightsAmong(tokens []cluster.Token, d Digest) Rights {
	i := slices.IndexFunc(tokens, func(t cluster.Token) bool { return Digest(t.Digest) == d })
	switch {
	case i < 0 || d == "":
		return None
	case tokens[i].ReadOnly:
		return Read
	}
	return Write
}

// Knows reports whether a token allows anything.
func (g Guard) Knows(d Digest, catalog *cluster.Catalog) bool {
	usable := func(keyspace cluster.Keyspace) bool { return g.Rights(d, &keyspace) > None }
	return g.Trusts(d) || slices.ContainsFunc(catalog.Keyspaces, usable)
}
