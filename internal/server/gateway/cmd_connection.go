package gateway

import (
	"math"
	"slices"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/number"
	"github.com/hydradb/hydradb/internal/server/access"
	"github.com/hydradb/hydradb/internal/server/gateway/resp"
)

// redisVersion is the release of Redis whose replies the gateway gives. Clients choose their commands by it.
const redisVersion = "7.0.15"

// ECHO message
func echoCommand(s *session, args [][]byte) error {
	s.out().Bulk(args[1])
	return nil
}

// PING [message]
func pingCommand(s *session, args [][]byte) error {
	switch len(args) {
	case 1:
		s.out().Status("PONG")
		return nil
	case 2:
		return echoCommand(s, args)
	}
	return arityError("ping")
}

// QUIT
func quitCommand(s *session, _ [][]byte) error {
	s.out().OK()
	s.hangingUp = true
	return nil
}

// RESET
func resetCommand(s *session, _ [][]byte) error {
	s.out().Status("RESET")
	s.reset()
	return nil
}

// AUTH [user] password
func authCommand(s *session, args [][]byte) error {
	user := []byte(defaultUser)
	password := args[len(args)-1]
	switch {
	case len(args) > 3:
		return errSyntax
	case len(args) == 3:
		user = args[1]
	case s.shared.Guard.Open() && !hasTokens(&s.view.Catalog):
		return redisError("ERR AUTH <password> called without any password configured for the default user. " +
			"Are you sure your configuration is correct?")
	}
	err := authenticate(s, user, password)
	if err != nil {
		return err
	}
	s.out().OK()
	return nil
}

func hasTokens(catalog *cluster.Catalog) bool {
	return slices.ContainsFunc(catalog.Keyspaces, func(k cluster.Keyspace) bool { return len(k.Tokens) > 0 })
}

// authenticate changes the session's token, unless the password is wrong.
func authenticate(s *session, user, password []byte) error {
	s.batch.finish()
	err := s.login.logIn(user, password, &s.view.Catalog)
	if err != nil {
		return err
	}
	s.selectKeyspace(s.selected.name) // the new token may have other rights there
	return nil
}

// HELLO [version [AUTH user password] [SETNAME name]]
func helloCommand(s *session, args [][]byte) error {
	w := s.out()
	resp3 := w.RESP3
	if len(args) > 1 {
		version, ok := number.ParseInt(args[1])
		if !ok {
			return redisError("ERR Protocol version is not an integer or out of range")
		}
		if version != 2 && version != 3 {
			return redisError("NOPROTO unsupported protocol version")
		}
		resp3 = version == 3
		err := applyHelloOptions(s, args[2:])
		if err != nil {
			return err
		}
	}
	if s.login.required {
		return redisError("NOAUTH HELLO must be called with the client already authenticated, " +
			"otherwise the HELLO AUTH <user> <pass> option can be used to authenticate the client " +
			"and select the RESP protocol version at the same time")
	}
	w.RESP3 = resp3
	writeHello(w, s.client.id)
	return nil
}

// applyHelloOptions stops at the first option that fails. Those before it stay in effect.
func applyHelloOptions(s *session, options [][]byte) error {
	for len(options) > 0 {
		var err error
		switch {
		case isKeyword(options[0], "auth") && len(options) > 2:
			err = authenticate(s, options[1], options[2])
			options = options[3:]
		case isKeyword(options[0], "setname") && len(options) > 1:
			err = setClientName(s.client, options[1])
			options = options[2:]
		default:
			err = redisErrorf("ERR Syntax error in HELLO option '%s'", excerpt(options[0], resp.MaxLine))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func writeHello(w *resp.Writer, clientID int64) {
	protocol := int64(2)
	if w.RESP3 {
		protocol = 3
	}
	w.Map(7)
	w.Text("server")
	w.Text("redis")
	w.Text("version")
	w.Text(redisVersion)
	w.Text("proto")
	w.Integer(protocol)
	w.Text("id")
	w.Integer(clientID)
	w.Text("mode")
	w.Text("standalone")
	w.Text("role")
	w.Text("master")
	w.Text("modules")
	w.Array(0)
}

// SELECT keyspace
//
// It takes a keyspace's number, as Redis does, or else its name.
func selectCommand(s *session, args [][]byte) error {
	s.batch.finish()
	catalog := &s.view.Catalog
	keyspace := catalog.Named(string(args[1]))
	index, numeric := number.ParseInt(args[1])
	if numbered := catalog.Numbered(int(index)); numeric && numbered != nil {
		keyspace = numbered
	}
	switch {
	case s.login.rights(keyspace) > access.None:
		s.selectKeyspace(keyspace.Name)
		s.client.relabel(func(l *label) { l.db = keyspace.Number })
		s.out().OK()
		return nil
	case keyspace != nil || !s.login.trusted():
		return redisError("NOPERM this user has no permissions in that keyspace")
	case !numeric:
		return errNotInteger
	case index < math.MinInt32 || index > math.MaxInt32:
		return redisError("ERR value is out of range, value must between -2147483648 and 2147483647")
	}
	return redisError("ERR DB index is out of range")
}
