package gateway

import "go.uber.org/zap"

// hold adds to what the session holds. Past the limit for all sessions, those that hold most are dropped:
// refusing whoever asks next would let a few clients starve the rest.
func (s *session) hold(bytes int) {
	if bytes == 0 {
		return
	}
	s.held.Add(int64(bytes))
	if total := s.server.held.Add(int64(bytes)); bytes > 0 && total > int64(s.server.Memory) {
		s.server.shed()
	}
}

// holdBuffers accounts for what the session's own goroutine keeps from one command to the next.
func (s *session) holdBuffers() {
	now := s.parser.size() + cap(s.w.buffer) + cap(s.batch.ops)*opSize + s.transaction.size
	s.hold(now - s.buffers)
	s.buffers = now
}

func (s *Server) shed() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for {
		var largest *session
		var staying int64
		for session := range s.sessions {
			if held := session.held.Load(); !session.shed {
				staying += held
				if largest == nil || held > largest.held.Load() {
					largest = session
				}
			}
		}
		if staying <= int64(s.Memory) {
			return
		}
		s.Log.Warn("dropping the Redis client that holds most of --resp-memory",
			zap.Stringer("peer", largest.socket.RemoteAddr()), zap.Int64("bytes", largest.held.Load()))
		largest.shed = true
		_ = largest.socket.Close()
	}
}
