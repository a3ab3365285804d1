package driver

import "context"

// Cooperator is a context whose caller shares a thread with others, by turns. The Redis gateway runs its connections
// so. Such a caller must not sleep without saying so first, or it would hold up all the others.
type Cooperator interface {
	context.Context
	// Yield gives the others a turn. It returns false if the caller has a goroutine of its own by now.
	Yield() bool
	// Block gives the caller a goroutine of its own, ahead of a wait that may be long.
	Block()
	// Gone reports whether whoever made the request has stopped waiting for it.
	Gone() bool
}

// callerGone reports whether the context is that of a [Cooperator] that has hung up.
func callerGone(ctx context.Context) bool {
	cooperator, ok := ctx.(Cooperator)
	return ok && cooperator.Gone()
}

// leaveSharedThread comes before every wait that may be long. It does nothing unless the caller is a [Cooperator].
func leaveSharedThread(ctx context.Context) {
	if cooperator, ok := ctx.(Cooperator); ok {
		cooperator.Block()
	}
}
