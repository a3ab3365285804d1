package client

import (
	"errors"
	"fmt"

	"github.com/hydradb/hydradb/internal/layout"
	"github.com/hydradb/hydradb/internal/wire"
)

// The limits on keys and values. A hash counts as one value, with its field names.
const (
	MaxKeySize   = layout.MaxKey
	MaxValueSize = layout.MaxValue
)

// The errors that operations return or wrap; test for them with [errors.Is]. A write that returns an error
// has changed nothing, unless that is ErrOutcomeUnknown.
var (
	ErrNotFound        = errors.New("key not found")
	ErrVersionMismatch = errors.New("the key has another version")
	ErrWrongType       = errors.New("the key holds the other type of value: strings and hashes have their own operations")
	ErrNotInteger      = errors.New("the value is no decimal 64-bit integer")
	ErrOverflow        = errors.New("the sum does not fit into 64 bits")
	ErrInvalid         = errors.New("invalid argument")
	ErrTooLarge        = errors.New("too large")
	ErrFull            = errors.New("keyspace full")
	ErrTooFewCopies    = errors.New("too few copies in sync")
	ErrDisk            = errors.New("the primary cannot write to its disk")
	ErrNoKeyspace      = errors.New("unknown keyspace")
	ErrClosed          = errors.New("the client is closed")

	// ErrUnavailable means that no primary answered before the deadline.
	ErrUnavailable = errors.New("unavailable")
	// ErrOutcomeUnknown means that a write may have been applied, or may yet be, once at most.
	ErrOutcomeUnknown = errors.New("the write may or may not have been applied")
)

var errExists = errors.New("the key exists")

func checkSizes(key, value []byte) error {
	switch {
	case len(key) > MaxKeySize:
		return fmt.Errorf("%w: the key has %d bytes, and the limit is %d (16 KiB): use a shorter key, or its hash", ErrTooLarge, len(key), MaxKeySize)
	case len(value) > MaxValueSize:
		return fmt.Errorf("%w: the value has more than the limit of %d bytes (16 MiB): split it over several keys", ErrTooLarge, MaxValueSize)
	}
	return nil
}

var outcomes = [...]error{
	wire.NotFound: ErrNotFound, wire.Exists: errExists, wire.VersionMismatch: ErrVersionMismatch,
	wire.WrongType: ErrWrongType, wire.NotInteger: ErrNotInteger, wire.Overflow: ErrOverflow,
}

// statusError turns the reply that ends a call into its error.
func (c *Client) statusError(k *call) error {
	keyspace, reply := &c.table.Load().keyspace, &k.reply
	switch status := reply.Status; {
	case int(status) < len(outcomes):
		return outcomes[status]
	case status == wire.TooLarge:
		return fmt.Errorf("%w: a hash holds at most 16 MiB, and one call changes at most 65,536 fields: split it", ErrTooLarge)
	case status == wire.Full:
		return fmt.Errorf("%w: the write does not fit into shard %d of %q, which has %d KiB of its memory limit of %d KiB: "+
			"delete keys, or use a keyspace with more --memory",
			ErrFull, k.route.shard.ID.Index, keyspace.Name, k.route.shard.Share(keyspace.Memory)>>10, keyspace.Memory>>10)
	case status == wire.TooFewCopies:
		return fmt.Errorf("%w: shard %d of %q has %d, and its min-copies is %d: bring the missing nodes back",
			ErrTooFewCopies, k.route.shard.ID.Index, keyspace.Name, reply.Result, keyspace.MinCopies)
	case status == wire.DiskFailing:
		return fmt.Errorf("%w: %s: %s", ErrDisk, k.route.node.Node, reply.Value)
	case status == wire.Forgotten:
		return errors.New("the shard no longer remembers this client's writes")
	default:
		return fmt.Errorf("%w: %s refused the request (status %d) %s", ErrInvalid, k.route.node.Node, status, reply.Value)
	}
}
