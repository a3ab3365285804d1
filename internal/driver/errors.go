package driver

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/hydradb/hydradb/internal/driver/retry"
	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/layout"
	"github.com/hydradb/hydradb/internal/format/wire"
)

// The errors of operations. The package client explains them.
var (
	ErrNotFound        = errors.New("key not found")
	ErrExists          = errors.New("the key exists")
	ErrUnmet           = errors.New("the key's expiry does not meet the condition")
	ErrVersionMismatch = errors.New("the key has another version")
	ErrWrongType       = errors.New(wrongTypeMessage)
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

const wrongTypeMessage = "the key holds the other type of value: strings and hashes have their own operations"

// ErrHostFull is the ErrFull for which a limit of a host is to blame, and not the keyspace's.
var ErrHostFull = fmt.Errorf("%w: a host is at its limit", ErrFull)

// ErrCallerGone ends a call whose [Cooperator] has gone. A late attempt could undo what others have written since.
var ErrCallerGone = errors.New("the client has hung up while its request was held up, so it is not tried again")

// The reasons why one attempt fails. A caller sees them only inside the error that ends its call.
var (
	errNoPrimary   = errors.New("the shard has no running primary")
	errNoAnswer    = errors.New("the primary does not answer")
	errBusy        = errors.New("the primary is busy, or has no serving lease")
	errInterrupted = errors.New("the primary was interrupted")
	errNoSlot      = fmt.Errorf("the client has its limit of requests under way to it, which is %d at most", maxCalls)
)

// CheckSizes returns ErrTooLarge for what no shard would take.
func CheckSizes(key, value []byte) error {
	switch {
	case len(key) > layout.MaxKey:
		return fmt.Errorf("%w: the key has %d bytes, and the limit is %d (16 KiB): use a shorter key, or its hash",
			ErrTooLarge, len(key), layout.MaxKey)
	case len(value) > layout.MaxValue:
		return fmt.Errorf("%w: the value has more than the limit of %d bytes (16 MiB): split it over several keys",
			ErrTooLarge, layout.MaxValue)
	}
	return nil
}

// outcomeUnknown marks an error as that of a write which may have been applied.
func outcomeUnknown(cause error) error { return fmt.Errorf("%w: %w", ErrOutcomeUnknown, cause) }

// outcomeErrors has the errors for the statuses that need no explanation.
var outcomeErrors = [...]error{
	wire.NotFound:        ErrNotFound,
	wire.Exists:          ErrExists,
	wire.VersionMismatch: ErrVersionMismatch,
	wire.WrongType:       ErrWrongType,
	wire.NotInteger:      ErrNotInteger,
	wire.Overflow:        ErrOverflow,
	wire.Unmet:           ErrUnmet,
}

// statusError turns a reply that is not OK into its error. The reply has come by that route.
func statusError(reply *wire.Reply, r *route, keyspace *cluster.Keyspace) error {
	status := reply.Status
	if int(status) < len(outcomeErrors) && outcomeErrors[status] != nil {
		return outcomeErrors[status]
	}
	switch status {
	case wire.Busy, wire.WrongLane:
		return errBusy
	case wire.NotPrimary:
		return errNoPrimary
	case wire.Interrupted:
		return errInterrupted
	case wire.TooLarge:
		return fmt.Errorf("%w: a value or hash holds at most 16 MiB, and one call changes at most 65,536 fields: "+
			"split it", ErrTooLarge)
	case wire.Full:
		return fullError(reply, r.shard, keyspace)
	case wire.TooFewCopies:
		return fmt.Errorf("%w: shard %d of %q has %d, and its min-copies is %d: bring the missing nodes back",
			ErrTooFewCopies, r.shard.ID.Index, keyspace.Name, reply.Result, keyspace.MinCopies)
	case wire.DiskFailing:
		return fmt.Errorf("%w: %s: %s", ErrDisk, r.node.Node, reply.Value)
	case wire.ReadOnly:
		return fmt.Errorf("%w: the token for %q is read-only", ErrDenied, keyspace.Name)
	case wire.Forgotten:
		return errors.New("the shard no longer remembers this client's writes")
	default:
		return fmt.Errorf("%w: %s refused the request (status %d) %s", ErrInvalid, r.node.Node, status, reply.Value)
	}
}

func fullError(reply *wire.Reply, shard *cluster.Shard, keyspace *cluster.Keyspace) error {
	if cause, found := wire.ParseHostCause(reply.Value); found {
		return fmt.Errorf("%w: %s", ErrHostFull, cause)
	}
	const kib = 1 << 10
	return fmt.Errorf("%w: the write does not fit into shard %d of %q, "+
		"which has %d KiB of its memory limit of %d KiB: delete keys, or use a keyspace with more --memory",
		ErrFull, shard.ID.Index, keyspace.Name, shard.Share(keyspace.Memory)/kib, keyspace.Memory/kib)
}

// joinError explains why the nodes that Dial was given have not provided a map.
func joinError(survey *retry.Survey, seeds []string) error {
	switch {
	case survey.Finding == retry.NoKeyspace:
		return fmt.Errorf("%w: %w", ErrNoKeyspace, survey.Err)
	case wire.Refused(survey.Err, wire.CodeDenied):
		return fmt.Errorf("%w: %w", ErrDenied, survey.Err)
	case survey.Finding == retry.Refused:
		return fmt.Errorf("%w: %w", ErrUnavailable, survey.Err)
	default:
		return fmt.Errorf("%w: no HydraDB node answers at %v: check the address, and that the cluster is up: %w",
			ErrUnavailable, seeds, survey.Err)
	}
}

// endingError explains why a call gets no further attempt. The survey is the one that went into that decision.
func endingError(ctx context.Context, c *call, ending retry.Ending, survey *retry.Survey, keyspace string) error {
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
		return fmt.Errorf("%w: %q was dropped and created anew during the write", ErrNoKeyspace, keyspace)
	case retry.Denied:
		return fmt.Errorf("%w: %w", ErrDenied, c.cause)
	case retry.NodeFull:
		return fmt.Errorf("%w: %w", ErrUnavailable, c.cause)
	case retry.CallerGone:
		return ErrCallerGone
	default:
		cause := withRefusal(c.cause, c.refusal, survey)
		expired := cmp.Or(ctx.Err(), context.DeadlineExceeded)
		return fmt.Errorf("%w: shard %d of %q: %w (see `hydractl cluster status`): %w",
			ErrUnavailable, c.route.shard.ID.Index, keyspace, cause, expired)
	}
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
