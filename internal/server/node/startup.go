package node

import (
	"fmt"
	"sync/atomic"
)

// startup tells callers what a node is doing before it can serve them.
type startup struct{ activity atomic.Pointer[string] }

func (s *startup) migrating(doneBytes, totalBytes int64) {
	percent := 100 * doneBytes / max(totalBytes, 1)
	s.activity.Store(new(fmt.Sprintf("migrating its data folder to a new format (%d%%)", percent)))
}

func (s *startup) loading() { s.activity.Store(nil) }

func (s *startup) String() string {
	if activity := s.activity.Load(); activity != nil {
		return "the node is " + *activity
	}
	return "the node is starting"
}
