package gateway

import (
	"bytes"
	"fmt"
	"strings"
)

const errAtomicOnly = "ERR MULTI is not atomic here, and this node refuses it (--resp-atomic-only): send a plain pipeline"

// transaction holds the commands between MULTI and EXEC. They run one after another, but not atomically.
type transaction struct {
	open     bool
	doomed   bool
	commands []queuedCommand
	size     int
}

type queuedCommand struct {
	*command
	args [][]byte
}

// reject refuses a command before it runs or is queued. The command may be nil.
func (s *session) reject(c *command, failure string) {
	if c != nil && c.name == "exec" {
		s.transaction = transaction{}
		failure = "EXECABORT Transaction discarded because of: " + strings.TrimPrefix(failure, "ERR ")
	} else if s.transaction.open {
		s.transaction = transaction{open: true, doomed: true}
	}
	s.fail(failure)
}

func multi(s *session, _ [][]byte) {
	switch {
	case s.transaction.open:
		s.fail("ERR MULTI calls can not be nested")
	case s.server.AtomicOnly:
		// A client that has sent on without waiting means what follows as a transaction, so that must not run.
		s.transaction = transaction{open: s.parser.pipelined(), doomed: true}
		s.fail(errAtomicOnly)
	default:
		s.transaction = transaction{open: true}
		s.out().ok()
	}
}

func (s *session) enqueue(c *command, args [][]byte) {
	if t := &s.transaction; !t.doomed {
		kept := make([][]byte, len(args))
		for i, arg := range args {
			kept[i] = bytes.Clone(arg)
			t.size = t.size + len(arg) + argumentSize
		}
		t.commands = append(t.commands, queuedCommand{c, kept})
		t.size = t.size + argumentSize
	}
	if s.transaction.size > int(s.server.ClientMemory) {
		s.reject(c, fmt.Sprintf("ERR a transaction of more than %d bytes (--resp-client-memory)", s.server.ClientMemory))
	} else {
		s.out().status("QUEUED")
	}
}

func exec(s *session, _ [][]byte) {
	t, w := s.transaction, s.out()
	s.transaction = (transaction{})
	switch {
	case !t.open:
		w.fail("ERR EXEC without MULTI")
	case t.doomed:
		w.fail("EXECABORT Transaction discarded because of previous errors.")
	default:
		w.array(len(t.commands))
		s.batch.serial = true
		for _, queued := range t.commands {
			s.execute(queued.command, queued.args)
		}
		s.batch.serial = false
	}
}

func discard(s *session, _ [][]byte) {
	if !s.transaction.open {
		s.fail("ERR DISCARD without MULTI")
		return
	}
	s.transaction = transaction{}
	s.out().ok()
}

func watch(s *session, _ [][]byte) {
	if s.transaction.open {
		s.fail("ERR WATCH inside MULTI is not allowed")
	} else {
		s.fail("ERR WATCH is not supported: only commands on one key are atomic here")
	}
}
