package gateway

import (
	"strings"

	"github.com/hydradb/hydradb/internal/server/access"
)

// dispatch runs one command, queues it in the open transaction, or rejects it.
func (s *session) dispatch(args [][]byte) {
	c, err := resolve(args)
	switch {
	case c == nil && isHTTP(args[0]):
		s.hangingUp = true
	case err != nil:
		s.reject(c, err)
	case s.view == nil:
		s.reject(c, errLoading)
	case s.login.required && !c.beforeAuth:
		s.reject(c, errNoAuth)
	case s.transaction.open && !c.neverQueued:
		s.enqueue(c, args)
	default:
		s.execute(c, args)
	}
}

// isHTTP recognizes a request that a web page has made a browser send. Its body must not be run as commands.
func isHTTP(name []byte) bool { return isKeyword(name, "post") || isKeyword(name, "host:") }

// execute runs a command, if the client has the rights for it, and turns its error into its reply.
func (s *session) execute(c *command, args [][]byte) {
	var err error
	if c.needs != access.None {
		err = s.openKeyspace(c)
	}
	if err == nil {
		err = c.run(s, args)
	}
	if err != nil {
		s.out().Fail(errorText(err))
	}
}

// enqueue keeps a command for EXEC.
func (s *session) enqueue(c *command, args [][]byte) {
	s.transaction.add(c, args)
	if limit := s.shared.ClientMemory; s.transaction.size > int(limit) {
		s.reject(c, redisErrorf("ERR a transaction of more than %d bytes (--resp-client-memory)", limit))
		return
	}
	s.out().Status("QUEUED")
}

// reject refuses a command before it has run or been queued. As in Redis, that makes an open transaction fail. The
// command is nil if it is unknown.
func (s *session) reject(c *command, err error) {
	text := errorText(err)
	switch {
	case c != nil && c.name == "exec":
		s.transaction.clear()
		text = "EXECABORT Transaction discarded because of: " + strings.TrimPrefix(text, "ERR ")
	case s.transaction.open:
		s.transaction.doom()
	}
	s.out().Fail(text)
}
