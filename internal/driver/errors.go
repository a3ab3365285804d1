package driver

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// The errors of operations. The package client explains them.
var (
	ErrNotFound        = errors.New("key not found")
	ErrExists          = errors.New("the key exists")
	ErrUnmet           = errors.New("the key's expiry does not meet the condition")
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
	ErrClusterReplaced = errors.New("the cluster has been replaced")
	ErrDenied          = errors.New("access denied")
	ErrClosed          = errors.New("the client is closed")
	ErrUnavailable     = errors.New("unavailable")
	ErrOutcomeUnknown  = errors.New("the write may or may not have been applied")
)

// ErrHostFull is the ErrFull for which a limit of a host is to blame, and not the keyspace's.
var ErrHostFull = fmt.Errorf("%w: a host is at its limit", ErrFull)

// CheckSizes returns ErrTooLarge for what no shard would take.
func CheckSizes(key, value []byte) error {
	switch {
	case len(key) > layout.MaxKey:
		return fmt.Errorf("%w: the key has %d bytes, and the limit is %d (16 KiB): use a shorter key, or its hash", ErrTooLarge, len(key), layout.MaxKey)
	case len(value) > layout.MaxValue:
		return fmt.Errorf("%w: the value has more than the limit of %d bytes (16 MiB): split it over several keys", ErrTooLarge, layout.MaxValue)
	}
	return nil
}

var outcomes = [...]error{
	wire.NotFound: ErrNotFound, wire.Exists: ErrExists, wire.VersionMismatch: ErrVersionMismatch,
	wire.WrongType: ErrWrongType, wire.NotInteger: ErrNotInteger, wire.Overflow: ErrOverflow, wire.Unmet: ErrUnmet,
}

// statusError turns a reply that is not OK into its error.
func (c *Client) statusError(k *call) error {
	keyspace := c.table.Load().keyspace
	reply := &k.reply
	switch status := reply.Status; {
	case int(status) < len(outcomes) && outcomes[status] != nil:
		return outcomes[status]
	case status == wire.Busy || status == wire.WrongLane:
		return errBusy
	case status == wire.NotPrimary:
		return errNoPrimary
	case status == wire.Interrupted:
		return errInterrupted
	case status == wire.TooLarge:
		return fmt.Errorf("%w: a value or hash holds at most 16 MiB, and one call changes at most 65,536 fields: split it", ErrTooLarge)
	case status == wire.Full:
		if cause, found := wire.ParseHostCause(reply.Value); found {
			return fmt.Errorf("%w: %s", ErrHostFull, cause)
		}
		return fmt.Errorf("%w: the write does not fit into shard %d of %q, which has %d KiB of its memory limit of %d KiB: "+
			"delete keys, or use a keyspace with more --memory",
			ErrFull, k.route.shard.ID.Index, keyspace.Name, k.route.shard.Share(keyspace.Memory)>>10, keyspace.Memory>>10)
	case status == wire.TooFewCopies:
		return fmt.Errorf("%w: shard %d of %q has %d, and its min-copies is %d: bring the missing nodes back",
			ErrTooFewCopies, k.route.shard.ID.Index, keyspace.Name, reply.Result, keyspace.MinCopies)
	case status == wire.DiskFailing:
		return fmt.Errorf("%w: %s: %s", ErrDisk, k.route.node.Node, reply.Value)
	case status == wire.ReadOnly:
		return fmt.Errorf("%w: the token for %q is read-only", ErrDenied, keyspace.Name)
	case status == wire.Forgotten:
		return errors.New("the shard no longer remembers this client's writes")
	default:
		return fmt.Errorf("%w: %s refused the request (status %d) %s", ErrInvalid, k.route.node.Node, status, reply.Value)
	}
}

// endingError explains why a call gets no further attempt. The survey is the one that went into that decision.
func (c *Client) endingError(ctx context.Context, k *call, ending retry.Ending, survey *retry.Survey) error {
	switch ending {
	case retry.Closed:
		return ErrClosed
	case retry.ClusterReplaced:
		return fmt.Errorf("%w: none of its nodes answers, and %w, or connect anew to use that one",
			ErrClusterReplaced, survey.Err)
	case retry.KeyspaceDropped:
		if survey != nil && survey.Finding == retry.NoKeyspace {
			return fmt.Errorf("%w: %w", ErrNoKeyspace, survey.Err)
		}
		return fmt.Errorf("%w: %q was dropped and created anew during the write", ErrNoKeyspace, c.settings.Keyspace)
	case retry.Denied:
		return fmt.Errorf("%w: %w", ErrDenied, k.cause)
	case retry.NodeFull:
		return fmt.Errorf("%w: %w", ErrUnavailable, k.cause)
	case retry.CallerGone:
		return ErrCallerGone
	default:
		return c.timeOutError(ctx, k.route, withRefusal(k.cause, k.refusal, survey))
	}
}

func (c *Client) timeOutError(ctx context.Context, r *route, cause error) error {
	return fmt.Errorf("%w: shard %d of %q: %w (see `hydractl cluster status`): %w",
		ErrUnavailable, r.shard.ID.Index, c.settings.Keyspace, cause, cmp.Or(ctx.Err(), context.DeadlineExceeded))
}

// withRefusal adds what a node has said to the cause of the last attempt, which may only have run out of time. The
// refusal is that of a connection, or nil.
func withRefusal(cause, refusal error, survey *retry.Survey) error {
	if refusal == nil && survey != nil && survey.Finding != retry.Silence {
		refusal = survey.Err
	}
	if refusal == nil || errors.Is(cause, refusal) {
		return cause
	}
	return fmt.Errorf("%w: %w", cause, refusal)
}
