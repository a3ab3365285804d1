// Package replica serves clients from one copy of a shard. It joins the shard's memory (package shard) to its
// replication (package replication), and holds back each reply until what it says is visible. Like those two, it has no
// I/O, no clock and no goroutine, so the simulator runs it as it ships.
//
// A worker drives a [Replica] with two calls:
//
//   - [Replica.Handle] takes one request. It checks that the copy is a primary with a serving lease, and passes the
//     request to the store. A read is mostly answered at once. A write appends a record to the log, and its reply is
//     held.
//   - [Replica.Step] lets replication send, commit and apply records, and then sends the held replies whose records
//     have been applied. It also gives the store time for its upkeep.
//
// When the epoch changes, nobody can tell any more whether the held writes will be committed. Their clients get the
// status Interrupted, and try again at the new primary, which knows each write that has survived.
//
// Start with replica.go, and then read held.go. The file upkeep.go paces expiry and eviction, peek.go answers quorum
// reads, dump.go serves backups, and verify.go helps to compare copies.
package replica
