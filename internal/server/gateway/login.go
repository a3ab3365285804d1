package gateway

import (
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/server/access"
	"github.com/hydradb/hydradb/internal/server/gateway/netpoll"
	"github.com/hydradb/hydradb/internal/sys/sockets"
)

// defaultUser is the only user that a Redis without passwords knows.
const defaultUser = "default"

// login knows which token a session has shown, and what that allows.
type login struct {
	guard access.Guard
	// token is empty until the client has shown one.
	token access.Digest
	// required means that the node has credentials, and that the client has yet to authenticate.
	required bool
	// cancelTimeout keeps the connection from being closed for want of authentication. It may be nil.
	cancelTimeout func() bool
}

// logOut forgets the token. If the node has credentials, the client now has a limited time to authenticate.
func (l *login) logOut(unauthenticated *sockets.Pending, socket *netpoll.Socket) {
	l.token = ""
	if !l.guard.Open() && !l.required {
		l.required = true
		l.cancelTimeout = unauthenticated.Enter(socket.Context, socket)
	}
}

// logIn takes a token as the password of any user. A node without credentials insists on the default user, as Redis
// does.
func (l *login) logIn(user, password []byte, catalog *cluster.Catalog) error {
	token := access.DigestOf(string(password))
	if !l.guard.Knows(token, catalog) || (l.guard.Open() && string(user) != defaultUser) {
		return redisError("WRONGPASS invalid username-password pair or user is disabled.")
	}
	l.stopTimeout()
	l.required = false
	l.token = token
	return nil
}

func (l *login) stopTimeout() {
	if l.cancelTimeout != nil {
		l.cancelTimeout()
	}
}

// revoked reports whether the client has shown a token that is no longer good for anything.
func (l *login) revoked(catalog *cluster.Catalog) bool {
	return !l.required && l.token != "" && !l.guard.Knows(l.token, catalog)
}

// rights returns what the client may do in a keyspace, which may be nil.
func (l *login) rights(keyspace *cluster.Keyspace) access.Rights {
	return l.guard.Rights(l.token, keyspace)
}

// trusted reports whether the client may use every keyspace. No other is told which keyspaces exist.
func (l *login) trusted() bool { return l.guard.Trusts(l.token) }

func (l *login) administers() bool { return l.guard.Administers(l.token) }
