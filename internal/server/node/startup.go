package node

import (
	"fmt"
	"sync/atomic"
)

// startup tells callers what a node is doing before it can serve them.
type startup struct {
	// activity is nil unless there is more to say than that the node is starting. The start writes it, and handshakes
	// read it.
	activity atomic.Pointer[string]
}

func (s *startup) setMigrating(doneBytes, totalBytes int64) {
	percent := 100 * doneBytes / max(totalBytes, 1)
	activity := fmt.Sprintf("migrating its data folder to a new format (%d%%)", percent)
	s.activity.Store(&activity)
}

func (s *startup) endMigrating() { s.activity.Store(nil) }

func (s *startup) String() string {
	if activity := s.activity.Load(); activity != nil {
		return "the node is " + *activity
	}
	return "the node is starting"
}
