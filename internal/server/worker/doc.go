// Package worker runs a node's copies of shards.
//
// A worker is one goroutine, often pinned to a core, that alone owns some copies. Package replica decides what a copy
// does, and has no I/O and no clock. The worker gives it those: it reads the time, polls the rings, and hands slow work
// to other goroutines. It waits for neither a disk nor a peer, since every copy that it owns would wait too.
//
// Work reaches a worker in three ways:
//
//   - Requests of clients come through lanes. A lane is the pair of rings between one client connection and one worker
//     (lane.go).
//   - A shard's log, heartbeats and grants come through links. A link connects a primary to one secondary (link.go).
//   - All else is rare, and comes as a function that is posted to the worker's inbox (inbox.go): a new view, the result
//     of a write to disk, a question for the status.
//
// # Ownership
//
// A worker's copies, lanes and attached links are touched by its goroutine alone, which is why a request takes no lock.
// Other goroutines only post to the inbox, or set an atomic flag and wake the worker. [Owners] tells them which worker
// has a copy. If any of them touched a copy, it would race with requests that are being served, and could change items
// under a one-sided reader. The rare paths assert on which goroutine they run. The paths of requests do not, since
// finding that out takes longer than a request.
//
// # Where to start
//
// Read worker.turn, and then follow a request through lane.serve and lane.handle. [Pool] is what the rest of the node
// sees, and [Pool.Follow] is how a view creates, configures and drops copies.
package worker
