// Package client is the Go API of HydraDB, and the only package of this module that an application is meant to import.
//
// Start with [Dial], which returns a [Client] for one keyspace. The examples show reads and writes, expiry,
// compare-and-set, counters, hashes, batches, scans and errors.
//
// Each operation on one key is linearizable. Operations on several keys are not atomic. Over RDMA and shared memory,
// reads come straight from the primary's memory.
//
// A failover is a pause: the client finds the new primary and tries again, and a write is applied once however often it
// is sent. An operation ends with its context, or after [DefaultTimeout] if that has no deadline. A write that fails
// has changed nothing, unless its error is [ErrOutcomeUnknown].
//
// Keys and values are any bytes. The client keeps none of the slices that it is given or returns.
//
// This package only turns calls into requests. The machinery behind it is in internal/driver.
package client
