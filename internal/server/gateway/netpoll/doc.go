// Package netpoll runs the sessions of many connections as coroutines, by turns, on a few threads.
//
// With a goroutine for each connection, Go's scheduler would take a system call to find that a socket is empty, and
// would wake a thread for most requests. Here a poller asks its own epoll which sockets have input, and resumes their
// sessions one after another. The requests of all sessions that are ready then go to the node's workers together.
//
// A session is ordinary blocking code that reads from a [Socket] and writes to an [Outbox]. At any moment, it is in
// one of two places:
//
//   - On its poller. It must not block there, or it would hold up all the others. It suspends itself to wait for input
//     ([Socket.Read]) or for a reply that is about to come ([Socket.Yield]).
//   - On a goroutine of its own, to which [Socket.Block] moves it ahead of anything that may take long. It goes back to
//     its poller when it next waits for input.
//
// A session begins and ends off its poller, so a poller never watches a descriptor that has been closed.
//
// Start with [Pollers.Start], and then read poller.run and [Socket.Read].
package netpoll
