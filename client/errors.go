package client

import (
	"github.com/hydradb/hydradb/internal/driver"
	"github.com/hydradb/hydradb/internal/format/layout"
)

// The limits on keys and values: 16 KiB and 16 MiB. A hash counts as one value, with its field names.
const (
	MaxKeySize   = layout.MaxKey
	MaxValueSize = layout.MaxValue
)

// The errors that operations return or wrap; test for them with [errors.Is]. A write that returns an error
// has changed nothing, unless that is ErrOutcomeUnknown.
var (
	// ErrNotFound means that there is no such key, or no such field.
	ErrNotFound = driver.ErrNotFound
	// ErrVersionMismatch means that the key has been written since the version that CompareAndSet was given.
	ErrVersionMismatch = driver.ErrVersionMismatch
	// ErrWrongType means that an operation for strings has met a hash, or the reverse.
	ErrWrongType = driver.ErrWrongType
	// ErrNotInteger means that Incr has found a value that is no decimal 64-bit integer.
	ErrNotInteger = driver.ErrNotInteger
	// ErrOverflow means that the sum of Incr does not fit into 64 bits.
	ErrOverflow = driver.ErrOverflow
	// ErrInvalid means that an argument or an option is wrong.
	ErrInvalid = driver.ErrInvalid
	// ErrTooLarge means that a key, a value or a hash is beyond its limit.
	ErrTooLarge = driver.ErrTooLarge
	// ErrFull means that the write does not fit into the keyspace's memory.
	ErrFull = driver.ErrFull
	// ErrTooFewCopies means that too few of the shard's copies are in sync for it to take a write.
	ErrTooFewCopies = driver.ErrTooFewCopies
	// ErrDisk means that the primary cannot write to its disk.
	ErrDisk = driver.ErrDisk
	// ErrNoKeyspace means that the keyspace does not exist, or has been dropped.
	ErrNoKeyspace = driver.ErrNoKeyspace
	// ErrDenied means that the token is missing, wrong, revoked or read-only.
	ErrDenied = driver.ErrDenied
	// ErrClosed means that the client has been closed.
	ErrClosed = driver.ErrClosed
	// ErrClusterReplaced means that no node of the cluster that the client joined answers, and that a node of another
	// does at one of their addresses. The client never uses that one: to do so, Dial again.
	ErrClusterReplaced = driver.ErrClusterReplaced
	// ErrUnavailable means that no primary answered before the deadline.
	ErrUnavailable = driver.ErrUnavailable
	// ErrOutcomeUnknown means that a write may have been applied, or may yet be, once at most.
	ErrOutcomeUnknown = driver.ErrOutcomeUnknown
)
