package persist

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

// Memory is the node's copies as they are in memory.
type Memory interface {
	// Sizes describes the copies whose memory continues what the disk has. A copy that has been wiped does not, until
	// its wipe and its snapshot are stored.
	Sizes(ctx context.Context) (map[cluster.ShardID]Size, error)
	// Read appends to dst about size bytes of records: the copy's items from a cursor of its index on, without those
	// whose versions are above upTo. At the cursor 0, the records of the clients' last writes come before the items. It
	// fails for a copy that Sizes leaves out.
	Read(
		ctx context.Context,
		id cluster.ShardID,
		dst []byte,
		cursor uint32,
		upTo record.Position,
		size int,
	) (Block, error)
}

// Block is what one call of [Memory.Read] returns.
type Block struct {
	Records []byte
	Next    uint32          // the next cursor, or 0 after the last
	Applied record.Position // the last record that the copy had applied
}

const (
	// copyTimeout bounds the wait for a copy to apply or store its log, so that it cannot hold up the others.
	copyTimeout = 5 * time.Second
	// copyPoll is the pause before a copy that is behind or pinned is tried again.
	copyPoll = 10 * time.Millisecond
	// fullDiskPlansPerInterval makes plans come sooner on a full disk, where deletes are using the last room.
	fullDiskPlansPerInterval = 5
)

// checkpointer replaces the log of each copy with the items that it leads to. It is a goroutine that measures the
// folder, plans (plan.go), and then has each piece written (piece_writer.go) and committed (piece_committer.go).
//
// A checkpoint is read from memory in small blocks while writes go on, so it shows no single moment. It need not:
//
//	            absorbed before       the task's position    seen by a piece    stored
//	the log  ─────────┼───────────────────────┼─────────────────────┼─────────────┼──────▶
//	                   needed until the last    replayed over the pieces at a start
//	                   piece is committed
//
// A key that has not changed since the task's position is in the checkpoint. A key that has changed may be there with
// its old value, or be missing, but its change is in the log after that position. A record does not depend on what was
// there before, so replaying that log gives the right state either way.
//
// The same holds for any mixture of old and new pieces that covers all keys, with the log of the oldest. So each new
// piece at once replaces the old ones that it covers, a checkpoint never needs room for two, and a crash halfway
// through it loses nothing.
type checkpointer struct {
	folder    *folder
	contents  *contents
	memory    Memory
	writer    *writer
	cleaner   *cleaner
	pieces    *pieceWriter
	committer *pieceCommitter

	// ranOutOfRoom is set if the last plan failed for lack of room. The next plan then only gives room back.
	ranOutOfRoom bool
}

func newCheckpointer(
	f *folder,
	contents *contents,
	memory Memory,
	w *writer,
	cleaner *cleaner,
	pins *pinCounts,
) *checkpointer {
	return &checkpointer{
		folder:    f,
		contents:  contents,
		memory:    memory,
		writer:    w,
		cleaner:   cleaner,
		pieces:    newPieceWriter(f, contents, memory, &w.throttle),
		committer: newPieceCommitter(contents, f.space, w, cleaner, pins),
	}
}

func (c *checkpointer) run(ctx context.Context) {
	defer c.pieces.close()
	failures := failureLog{log: c.folder.log, what: "cannot make a checkpoint"}
	pause := c.folder.limits.planInterval
	for {
		err := sleep(ctx, pause)
		if err != nil {
			return
		}
		made, err := c.makeDueCheckpoints(ctx)
		if ctx.Err() != nil {
			return
		}
		failures.note(err)
		c.folder.space.checkpointing.Store(made > 0 && err == nil)
		// If a plan that only gives room back fails too, the next is an ordinary plan again.
		c.ranOutOfRoom = errors.Is(err, errDiskFull) && !c.ranOutOfRoom
		pause = c.pauseAfter(made, err)
	}
}

// pauseAfter returns how long to wait before the next plan.
func (c *checkpointer) pauseAfter(made int, err error) time.Duration {
	limits := &c.folder.limits
	switch {
	case err != nil:
		return limits.retryPause
	case made > 0:
		return 0
	case c.folder.space.isFull():
		return limits.planInterval / fullDiskPlansPerInterval
	default:
		return limits.planInterval
	}
}

// sleep returns the context's error, if it has one by the end of the pause.
func sleep(ctx context.Context, pause time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(pause):
	}
	return ctx.Err()
}

// measure returns what memory, the folder and its disk hold now.
func (c *checkpointer) measure(ctx context.Context) (usage, error) {
	live, err := c.memory.Sizes(ctx)
	if err != nil {
		return usage{}, err
	}
	c.contents.setLiveSizes(live)
	u := c.contents.usage(&c.folder.limits)
	u.exhausted = c.folder.space.exhausted.get() != nil
	u.free, u.usable, err = c.folder.space.room()
	return u, err
}

// makeDueCheckpoints makes one plan and carries it out. It returns how many checkpoints the plan had.
func (c *checkpointer) makeDueCheckpoints(ctx context.Context) (made int, err error) {
	u, err := c.measure(ctx)
	if err != nil {
		return 0, err
	}
	if c.ranOutOfRoom {
		u.usable = 0
	}
	tasks := u.plan()
	if len(tasks) == 0 {
		c.pieces.releaseBuffer()
		return 0, nil
	}

	c.folder.log.Debug("making checkpoints", zap.Int("copies", len(tasks)), zap.Int64("stored_bytes", u.storedBytes))
	space := c.folder.space
	space.checkpointing.Store(true)
	defer space.checkpointGrowth.Store(0)
	var errs []error
	for _, t := range tasks {
		err := c.makeCheckpoint(ctx, t, u.pieceBytes())
		errs = append(errs, t.explain(err))
	}
	errs = append(errs, c.committer.wait())
	errs = append(errs, c.cleaner.collectGarbage(c.writer))
	return len(tasks), errors.Join(errs...)
}

// makeCheckpoint writes one copy's checkpoint, in pieces of about pieceBytes. The commit of the last piece may still
// be under way when it returns.
func (c *checkpointer) makeCheckpoint(ctx context.Context, t task, pieceBytes int) error {
	t.firstNumber = c.contents.numbers.take()
	var cursor uint32
	for {
		u, err := c.measure(ctx)
		if err != nil {
			return err
		}
		if t.growth > 0 && u.usable < u.workingRoom() {
			// Somebody else has taken the room that the plan counted on. What is left lets the next plan undo this one.
			return fmt.Errorf("%w: too little room is left for it in %s", errDiskFull, c.folder.dir)
		}
		written, err := c.pieces.write(ctx, t, cursor, pieceBytes, u.headroom())
		if err != nil {
			return err
		}
		if written.isLast() {
			return c.committer.commitInBackground(ctx, t, written, int64(pieceBytes))
		}
		err = c.committer.commit(ctx, t, written)
		if err != nil {
			return err
		}
		cursor = uint32(written.End)
	}
}
