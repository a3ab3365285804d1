package node

import "github.com/hydradb/hydradb/internal/sys/clock"

// HoldWorker keeps a worker from all that is posted to it later, until the result is called.
func (n *Node) HoldWorker(index int) (release func()) {
	released := make(chan struct{})
	n.workers[index].post(func(clock.Instant) { <-released })
	return func() { close(released) }
}
