package gateway

import (
	"fmt"
	"math"

	"github.com/hydradb/hydradb/internal/format/number"
	"github.com/hydradb/hydradb/internal/server/access"
)

// redisVersion is the one whose replies these are. Clients choose their commands by it.
const redisVersion = "7.0.15"

func ping(s *session, args [][]byte) {
	switch len(args) {
	case 1:
		s.out().status("PONG")
	case 2:
		echo(s, args)
	default:
		s.fail(arityError("ping"))
	}
}

func echo(s *session, args [][]byte) { s.out().bulk(args[1]) }

func quit(s *session, _ [][]byte) {
	s.out().ok()
	s.ending = true
}

func reset(s *session, _ [][]byte) {
	s.out().status("RESET")
	s.reset()
}

// authenticate takes a token as the password of any user, and replies if it is wrong.
func (s *session) authenticate(user, token []byte) bool {
	guard, pass := s.server.Guard, access.DigestOf(string(token))
	if !guard.Knows(pass, &s.view.Catalog) || (guard.Open() && string(user) != "default") {
		s.fail("WRONGPASS invalid username-password pair or user is disabled.")
		return false
	}
	s.settle()
	s.leaveLobby()
	s.stranger = false
	s.pass = pass
	s.choose(s.selected)
	return true
}

func auth(s *session, args [][]byte) {
	user := []byte("default")
	token := args[len(args)-1]
	switch {
	case len(args) > 3:
		s.fail(errSyntax)
		return
	case len(args) == 3:
		user = args[1]
	case s.server.Guard.Open() && !s.hasTokens():
		s.fail("ERR AUTH <password> called without any password configured for the default user. Are you sure your configuration is correct?")
		return
	}
	if s.authenticate(user, token) {
		s.w.ok()
	}
}

func (s *session) hasTokens() bool {
	for _, keyspace := range s.view.Catalog.Keyspaces {
		if len(keyspace.Tokens) > 0 {
			return true
		}
	}
	return false
}

func hello(s *session, args [][]byte) {
	w := s.out()
	version := int64(2)
	ok := true
	if len(args) > 1 {
		version, ok = number.ParseInt(args[1])
	} else if w.resp3 {
		version = 3
	}
	switch {
	case !ok:
		w.fail("ERR Protocol version is not an integer or out of range")
	case version != 2 && version != 3:
		w.fail("NOPROTO unsupported protocol version")
	case !s.takeHelloOptions(args[min(len(args), 2):]):
	case s.stranger:
		w.fail("NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> <pass> " +
			"option can be used to authenticate the client and select the RESP protocol version at the same time")
	default:
		w.resp3 = version == 3
		w.pairs(7)
		for _, text := range []string{"server", "redis", "version", redisVersion, "proto"} {
			w.text(text)
		}
		w.integer(version)
		w.text("id")
		w.integer(s.id)
		for _, text := range []string{"mode", "standalone", "role", "master", "modules"} {
			w.text(text)
		}
		w.array(0)
	}
}

func (s *session) takeHelloOptions(args [][]byte) (ok bool) {
	for ok = true; ok && len(args) > 0; {
		switch {
		case is(args[0], "auth") && len(args) > 2:
			ok = s.authenticate(args[1], args[2])
			args = args[3:]
		case is(args[0], "setname") && len(args) > 1:
			ok = s.setName(args[1])
			args = args[2:]
		default:
			s.fail(fmt.Sprintf("ERR Syntax error in HELLO option '%s'", excerpt(args[0], maxLine)))
			return false
		}
	}
	return ok
}

// selectKeyspace takes a number, or else a name.
func selectKeyspace(s *session, args [][]byte) {
	w := s.out()
	catalog := &s.view.Catalog
	keyspace := catalog.Named(string(args[1]))
	n, numeric := number.ParseInt(args[1])
	if numbered := catalog.Numbered(int(n)); numeric && numbered != nil {
		keyspace = numbered
	}
	switch guard := s.server.Guard; {
	case guard.Rights(s.pass, keyspace) > access.None:
		s.choose(keyspace.Name)
		s.relabel(func(l *label) { l.db = keyspace.Number })
		w.ok()
	case keyspace != nil || !guard.Trusts(s.pass):
		w.fail("NOPERM this user has no permissions in that keyspace")
	case !numeric:
		w.fail(errNotInteger)
	case n < math.MinInt32 || n > math.MaxInt32:
		w.fail("ERR value is out of range, value must between -2147483648 and 2147483647")
	default:
		w.fail("ERR DB index is out of range")
	}
}
