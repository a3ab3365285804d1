package persist

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// pieceCommitter puts written pieces into the catalog, in the place of what they make unnecessary.
//
// A piece leaves out a key that was overwritten or deleted while it was being read, and counts on the log for that
// change. So it is committed only when the stored log has every record that the copy had applied by then (invariant
// 7). Under async, memory is ahead of the disk. Without the wait, a crash would leave a copy that has neither the key's
// old value nor its change: a state that the copy was never in.
//
// Until the last piece, some keys are still in older pieces, or only in the log. So the whole log stays until the
// commit of the last piece, which moves the copy's Absorbed too (invariant 8).
type pieceCommitter struct {
	contents *contents
	space    *space
	writer   *writer
	cleaner  *cleaner
	pins     *pinCounts

	// These belong to the checkpointer's goroutine.
	background      *errgroup.Group // the commits that commitInBackground has started
	backgroundBytes int64           // the size of their pieces
}

func newPieceCommitter(contents *contents, space *space, w *writer, cleaner *cleaner, pins *pinCounts) *pieceCommitter {
	return &pieceCommitter{
		contents:   contents,
		space:      space,
		writer:     w,
		cleaner:    cleaner,
		pins:       pins,
		background: &errgroup.Group{},
	}
}

// commitInBackground commits a copy's last piece while the next copies are read. Each commit waits for a batch of its
// copy's log, and with hundreds of small shards those waits would add up to longer than the log may grow. An
// uncommitted piece frees nothing, so it waits for all of them once they take maxBytes.
func (c *pieceCommitter) commitInBackground(ctx context.Context, t task, p writtenPiece, maxBytes int64) error {
	c.background.Go(func() error {
		err := c.commit(ctx, t, p)
		return t.explain(err)
	})
	c.backgroundBytes += p.FileBytes
	if c.backgroundBytes < maxBytes {
		return nil
	}
	return c.wait()
}

// wait waits for the commits in the background, and returns the first error among them.
func (c *pieceCommitter) wait() error {
	err := c.background.Wait()
	c.background = &errgroup.Group{}
	c.backgroundBytes = 0
	return err
}

// commit adds a piece to the catalog, and removes the pieces that it replaces. After an error the piece is obsolete.
func (c *pieceCommitter) commit(ctx context.Context, t task, p writtenPiece) error {
	err := c.awaitLog(ctx, t, p)
	if err == nil {
		err = c.addWhenUnpinned(ctx, t, p)
	}
	if err != nil {
		c.contents.retirePiece(p.number)
		return err
	}
	return c.cleaner.removeObsolete()
}

// awaitLog waits until the stored log has every record whose effect the piece may show.
func (c *pieceCommitter) awaitLog(ctx context.Context, t task, p writtenPiece) error {
	ctx, cancel := context.WithTimeout(ctx, copyTimeout)
	defer cancel()
	err := c.contents.awaitPosition(ctx, t.id, t.generation, p.seen)
	if err != nil {
		return fmt.Errorf("wait for the copy's log to be stored: %w", err)
	}
	return nil
}

// addWhenUnpinned adds a piece to the catalog, as soon as no [Pin] needs the files that it replaces.
func (c *pieceCommitter) addWhenUnpinned(ctx context.Context, t task, p writtenPiece) error {
	for {
		err := c.tryAdd(t, p)
		if !errors.Is(err, errPinned) {
			return err
		}
		stopped := sleep(ctx, copyPoll)
		if stopped != nil {
			return err
		}
	}
}

func (c *pieceCommitter) tryAdd(t task, p writtenPiece) error {
	var growth int64
	err := c.writer.edit(func(catalog *catalog) (entries []entry, err error) {
		state, stored := catalog.copies[t.id]
		if !stored || state.Generation != t.generation {
			return nil, errReplaced
		}
		if c.pins.isPinned(t.id) {
			return nil, errPinned
		}
		entries, growth = entriesForPiece(catalog, t, p)
		return entries, nil
	})
	if err != nil {
		return err
	}
	c.space.checkpointGrowth.Add(growth)
	return nil
}

// entriesForPiece returns the entries that commit a piece, and by how many bytes they grow the copy's checkpoint.
//
// The task's pieces so far cover all keys up to the new piece's End. So an older piece that ends there or before is
// replaced. An older piece that reaches further stays, and overlaps with the new one.
func entriesForPiece(catalog *catalog, t task, p writtenPiece) (entries []entry, growth int64) {
	state := catalog.copies[t.id]
	invariant.Check(p.seen >= t.position, "a piece is read from a memory that has applied the log to be absorbed")
	invariant.Check(state.Position >= p.seen, "a piece counts only once the stored log has all that it may have seen")

	entries = []entry{pieceEntry(p.number, p.piece)}
	growth = p.FileBytes
	kept := 0 // pieces of earlier checkpoints
	for _, number := range catalog.piecesOf(t.generation) {
		older := catalog.pieces[number]
		switch {
		case number >= t.firstNumber:
			invariant.Check(older.UpTo == p.UpTo, "a copy has one checkpoint under way at a time")
		case older.End <= p.End:
			entries = append(entries, deletion(pieceKey(number)))
			growth -= older.FileBytes
		default:
			kept++
		}
	}
	if p.isLast() {
		invariant.Check(kept == 0, "a log is absorbed only when no piece is left that needs it")
		invariant.Check(t.segment >= state.Absorbed, "a copy's absorbed segment never goes back")
		state.Absorbed = t.segment
		state.AbsorbedPosition = t.position
		entries = append(entries, copyEntry(t.id, state))
	}
	return entries, growth
}
