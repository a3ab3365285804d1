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
	ErrNotFound        = driver.ErrNotFound
	ErrVersionMismatch = driver.ErrVersionMismatch
	ErrWrongType       = driver.ErrWrongType    // a string's operation on a hash, or the reverse
	ErrNotInteger      = driver.ErrNotInteger   // Incr found no decimal 64-bit integer
	ErrOverflow        = driver.ErrOverflow     // its sum does not fit
	ErrInvalid         = driver.ErrInvalid      // an argument or option
	ErrTooLarge        = driver.ErrTooLarge     // a key, value or hash
	ErrFull            = driver.ErrFull         // the write does not fit into the keyspace's memory
	ErrTooFewCopies    = driver.ErrTooFewCopies // are in sync for a write
	ErrDisk            = driver.ErrDisk         // the primary cannot write to its disk
	ErrNoKeyspace      = driver.ErrNoKeyspace
	ErrDenied          = driver.ErrDenied // the token is missing, wrong, revoked or read-only
	ErrClosed          = driver.ErrClosed

	// ErrClusterReplaced means that no node of the cluster that the client joined answers, and that a node of another
	// does at one of their addresses. The client never uses that one: to do so, Dial again.
	ErrClusterReplaced = driver.ErrClusterReplaced
	// ErrUnavailable means that no primary answered before the deadline.
	ErrUnavailable = driver.ErrUnavailable
	// ErrOutcomeUnknown means that a write may have been applied, or may yet be, once at most.
	ErrOutcomeUnknown = driver.ErrOutcomeUnknown
)
