package drill

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/client"
	"github.com/hydradb/hydradb/internal/verify/history"
)

// now reads the clock of the history, which is the same in every process of the host.
func now() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &t)
	return time.Duration(t.Nano())
}

// recorder keeps what the clients of one trial saw. All their goroutines write to it. The judge reads its slices
// without the lock, once those goroutines have ended.
type recorder struct {
	// lastRead and lastWrite are when the read and the write that succeeded last had begun.
	lastRead  atomic.Int64
	lastWrite atomic.Int64

	// failed counts the requests that have returned an error, and firstError is the first of those errors.
	failed     atomic.Int64
	firstError atomic.Pointer[error]
	// diskErrors counts the writes that were refused because of a disk.
	diskErrors atomic.Int64
	// unexcused is the first error that no fault may cause. It fails the trial.
	unexcused atomic.Pointer[error]

	mu sync.Mutex // guards the fields below
	// ops are the history.
	ops []history.Op
	// ledgerWrites are the writes of the ledger, in order. They are not in ops, since each has a key of its own.
	ledgerWrites []history.Op
	// reorderings are commands of one pipeline that took effect in the wrong order.
	reorderings []reordering
}

// reordering is two commands in the order in which they were sent.
type reordering struct{ earlier, later history.Op }

// record notes that an operation has just returned, and adds it to the history unless it has certainly had no effect.
// The context is the one that the request ran under.
func (r *recorder) record(ctx context.Context, op *history.Op, err error) {
	r.noteReturn(ctx, op, err)
	if err == nil || op.Unknown {
		r.add(*op)
	}
}

// recordLedgerWrite is like record, for a write of the ledger.
func (r *recorder) recordLedgerWrite(ctx context.Context, op *history.Op, err error) {
	r.noteReturn(ctx, op, err)
	if err == nil || op.Unknown {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.ledgerWrites = append(r.ledgerWrites, *op)
	}
}

// add puts an operation into the history as it is.
func (r *recorder) add(op history.Op) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ops = append(r.ops, op)
}

func (r *recorder) addReordering(earlier, later history.Op) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.reorderings = append(r.reorderings, reordering{earlier: earlier, later: later})
}

func (r *recorder) noteReturn(ctx context.Context, op *history.Op, err error) {
	op.Return = now()
	switch {
	case err != nil:
		op.Unknown = errors.Is(err, client.ErrOutcomeUnknown)
		r.noteError(ctx, err)
	case op.Kind.Reads():
		r.lastRead.Store(int64(op.Call))
	default:
		r.lastWrite.Store(int64(op.Call))
	}
}

func (r *recorder) noteError(ctx context.Context, err error) {
	r.failed.Add(1)
	r.firstError.CompareAndSwap(nil, &err)
	if errors.Is(err, client.ErrDisk) {
		r.diskErrors.Add(1)
	}
	if !faultMayCause(err) && ctx.Err() == nil {
		unexcused := fmt.Errorf("a client got an error that no fault excuses: %w", err)
		r.unexcused.CompareAndSwap(nil, &unexcused)
	}
}

func faultMayCause(err error) bool {
	return errors.Is(err, client.ErrDisk) ||
		errors.Is(err, client.ErrOutcomeUnknown) ||
		errors.Is(err, client.ErrTooFewCopies) ||
		errors.Is(err, errConnectionLost) ||
		errors.Is(err, errGatewayGaveUp)
}

// wroteSince reports whether the last write to be acknowledged began after a time.
func (r *recorder) wroteSince(t time.Duration) bool { return time.Duration(r.lastWrite.Load()) > t }

// readSince reports whether the last read to be answered began after a time.
func (r *recorder) readSince(t time.Duration) bool { return time.Duration(r.lastRead.Load()) > t }

// failures returns how many requests have returned an error, and the first of those errors.
func (r *recorder) failures() (count int64, first error) {
	if stored := r.firstError.Load(); stored != nil {
		return r.failed.Load(), *stored
	}
	return 0, nil
}

func (r *recorder) unexcusedError() error {
	if stored := r.unexcused.Load(); stored != nil {
		return *stored
	}
	return nil
}
