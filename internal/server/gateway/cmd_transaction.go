package gateway

// MULTI
func multiCommand(s *session, _ [][]byte) error {
	if s.transaction.open {
		return redisError("ERR MULTI calls can not be nested")
	}
	if s.shared.AtomicOnly {
		// A client that has sent on without waiting means what follows as a transaction, so that must not run.
		if s.parser.Pipelined() {
			s.transaction.doom()
		}
		return redisError("ERR MULTI is not atomic here, " +
			"and this node refuses it (--resp-atomic-only): send a plain pipeline")
	}
	s.transaction.begin()
	s.out().OK()
	return nil
}

// EXEC
//
// Each command takes effect before the next starts, but other clients can see the transaction half done.
func execCommand(s *session, _ [][]byte) error {
	ended := s.transaction
	s.transaction.clear()
	if !ended.open {
		return redisError("ERR EXEC without MULTI")
	}
	if ended.doomed {
		return redisError("EXECABORT Transaction discarded because of previous errors.")
	}
	s.out().Array(len(ended.commands))
	s.batch.serial = true
	for _, queued := range ended.commands {
		s.execute(queued.command, queued.args)
	}
	s.batch.serial = false
	return nil
}

// DISCARD
func discardCommand(s *session, _ [][]byte) error {
	if !s.transaction.open {
		return redisError("ERR DISCARD without MULTI")
	}
	s.transaction.clear()
	s.out().OK()
	return nil
}

// WATCH key [key ...]
func watchCommand(s *session, _ [][]byte) error {
	if s.transaction.open {
		return redisError("ERR WATCH inside MULTI is not allowed")
	}
	return redisError("ERR WATCH is not supported: only commands on one key are atomic here")
}

// UNWATCH
func unwatchCommand(s *session, _ [][]byte) error {
	s.out().OK()
	return nil
}
