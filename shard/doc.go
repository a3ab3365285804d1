// Package shard holds one copy of a shard in memory that clients can read without the server's help. It does no I/O,
// reads no clock, and belongs to one goroutine.
//
// The package is a building block of the server. Its API is stable, but an application should import package client.
//
// # How it works
//
// Keys change only in [Store.Apply], for a committed record, on primaries and secondaries alike. On a primary,
// [Store.Write] turns requests into records. Those records are pending until they are applied: later writes see them,
// and reads do not. Expiry and eviction are decisions of the primary too, and take the same way through the log.
// The one exception is a cache with direct SET, whose only copy clients may overwrite: see direct.go.
//
//	request ─▶ Write ─▶ Log ─▶ (replication commits the record) ─▶ Apply ─▶ table ◀─ Read, and one-sided reads
//
// [Store] is only a front. It owns these parts, and gives each of them pointers to the others that it needs.
//
// On every copy:
//
//	table           table.go     the items; the only code that makes an item live or kills it
//	  index         index.go     finds an item by its key
//	  arena         arena.go     hands out chunks of memory, from the segments of regions.go
//	  itemLeases    lease.go     delays the reuse of a dead item's chunk
//	  budget        budget.go    counts what is used of the memory limit
//	  cache         cache.go     orders a cache's items for eviction, by one of three policies
//	  directSet     direct.go    shares the guardians with clients that may overwrite items
//	  digests       digest.go    sums up the items, so that copies can be compared
//	callers         callers.go   the last write of each caller, so that a retry applies once
//	shardClock      clock.go     the time by which keys expire
//	reader          read.go      answers reads that come by message
//	reshaper        reshape.go   moves items together, so that segments can go back to the system
//	snapshotter     snapshot.go  turns the content back into records
//
// On a primary:
//
//	pending         pending.go    the records that are logged and not yet applied
//	writer          write.go      takes a write from its request to its record
//	  decider       decide.go     works out the new content; value_string.go and value_hash.go edit each type
//	  admission     admission.go  finds room for the new content under the limit
//	accessReports   report.go     counts the one-sided reads that clients report to a cache
//	expirer         expire.go     logs the deletion of expired keys
//	evictor         evict.go      logs the deletion of the keys that a cache gives up
//	pruner          prune.go      logs the deletion of the keys that a split has given away
//	metadataLogger  metadata.go   logs the clock, and which callers to forget
//
// Start with store.go. Then read table.go, which says what makes a one-sided read safe, and write.go. The bytes that
// clients read are drawn in package layout, and those of the log in package record.
package shard
