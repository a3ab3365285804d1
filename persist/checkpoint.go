package persist

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/internal/record"
)

// Memory is the node's copies as they are in memory.
type Memory interface {
	// Sizes describes the copies whose memory continues what the disk has. One that has been wiped does not, until
	// its wipe and its snapshot are stored.
	Sizes(ctx context.Context) (map[cluster.ShardID]Size, error)
	// Read appends to dst about size bytes of records: the copy's items from a cursor of its index on, without those
	// whose versions are above upTo. At the cursor 0 its callers come first. It fails for a copy that Sizes leaves out.
	Read(ctx context.Context, id cluster.ShardID, dst []byte, cursor uint32, upTo record.Position, size int) (Block, error)
}

// Block is what one call of [Memory.Read] returns.
type Block struct {
	Records []byte
	Next    uint32          // the next cursor, or 0 after the last
	Applied record.Position // the last record that the copy had applied
}

const (
	// copyPatience bounds the wait for a copy to apply or store its log, so that it cannot hold up the others.
	copyPatience = 5 * time.Second
	copyPoll     = 10 * time.Millisecond
)

// checkpointer replaces the log of each copy with the items that it leads to.
//
// A checkpoint is read from memory in small blocks while writes go on, so it shows no single moment. It need not.
// It has every item that was written up to a position and has not changed since, and the log after that position
// has every change. Records do not depend on what was there before, so replaying them gives the right state,
// provided that the stored log reaches the last change that the checkpoint has seen. Each piece waits for that.
//
// The same holds for any mixture of old and new pieces that covers all keys, with the log of the older. So each new
// piece at once replaces the old ones that it covers, and a checkpoint never needs room for two.
type checkpointer struct {
	db      *DB
	memory  Memory
	tables  *tableWriter
	encoder runEncoder
	block   []byte

	pieceBytes int // of the plan in hand
}

func newCheckpointer(db *DB, memory Memory) *checkpointer {
	return &checkpointer{db: db, memory: memory, tables: newTableWriter(db.folder)}
}

func (c *checkpointer) run(ctx context.Context) {
	defer c.tables.close()
	limits := &c.db.folder.limits
	trouble := troubleLog{log: c.db.folder.log, what: "cannot make a checkpoint"}
	for pause := limits.planInterval; sleep(ctx, pause) == nil; {
		made, err := c.planAndMake(ctx)
		if ctx.Err() != nil {
			return
		}
		trouble.note(err)
		switch {
		case err != nil:
			pause = limits.retryPause
		case made > 0:
			pause = 0
		default:
			pause = limits.planInterval
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err()
}

func (c *checkpointer) measure(ctx context.Context) (usage, error) {
	live, err := c.memory.Sizes(ctx)
	if err != nil {
		return usage{}, err
	}
	c.db.contents.setLiveSizes(live)
	u := c.db.contents.usage()
	u.exhausted = c.db.Exhausted() != nil
	u.free, u.usable, err = c.db.folder.space.room()
	return u, err
}

// planAndMake makes the checkpoints that are due, and returns how many those were.
func (c *checkpointer) planAndMake(ctx context.Context) (made int, err error) {
	space := c.db.folder.space
	u, err := c.measure(ctx)
	if err != nil {
		return 0, err
	}
	tasks := u.plan()
	if len(tasks) == 0 {
		c.block = nil
		return 0, nil
	}

	c.pieceBytes = u.pieceBytes()
	defer space.borrowed.Store(0)
	for _, t := range tasks {
		began := time.Now()
		taskErr := c.make(ctx, t)
		switch {
		case taskErr == nil:
			c.db.folder.log.Debug("made a checkpoint", zap.Stringer("shard", t.id), zap.Duration("took", time.Since(began)))
		case !errors.Is(taskErr, errReplaced):
			err = errors.Join(err, fmt.Errorf("shard %v: %w", t.id, taskErr))
		}
	}
	return len(tasks), errors.Join(err, c.db.janitor.collect(c.db.writer))
}

// make writes one copy's checkpoint, piece by piece.
func (c *checkpointer) make(ctx context.Context, t task) error {
	first := c.db.contents.takeNumber()
	for cursor := uint64(0); cursor < endOfKeys; {
		number := c.db.contents.takeNumber()
		p, seen, err := c.writePiece(ctx, t, number, uint32(cursor))
		if err != nil {
			return err
		}
		err = c.commitPiece(ctx, t, first, number, p, seen)
		if err != nil {
			c.db.contents.doom(c.db.contents.pieceRemover(number))
			return err
		}
		err = c.db.janitor.removeDoomed()
		if err != nil {
			return err
		}
		cursor = p.End
	}
	return nil
}

// writePiece writes the table that starts at a cursor. It also returns the last position whose effect it may show.
func (c *checkpointer) writePiece(ctx context.Context, t task, number uint64, cursor uint32) (piece, record.Position, error) {
	pace := &c.db.writer.pace
	u, err := c.measure(ctx)
	if err != nil {
		return piece{}, 0, err
	}
	if t.growth > 0 && u.usable < u.workingRoom() {
		// Somebody else has taken the room that the plan counted on. What is left lets the next plan undo this one.
		return piece{}, 0, fmt.Errorf("%w: too little room is left for it in %s", errDiskFull, c.db.folder.dir)
	}
	pace.binding.Store(u.overdue())
	defer pace.binding.Store(false)

	p := piece{Generation: t.generation, UpTo: t.position}
	var seen record.Position
	var serial uint32
	c.tables.begin(number)
	for written := 0; written < c.pieceBytes && p.End < endOfKeys; {
		block, err := c.read(ctx, t, cursor)
		if err != nil {
			return p, 0, err
		}
		seen = block.Applied
		cursor = block.Next
		p.End = cmp.Or(uint64(cursor), endOfKeys)
		if len(block.Records) == 0 {
			continue
		}

		r, err := c.encode(block.Records, &p)
		if err != nil {
			return p, 0, err
		}
		var parts []entry
		parts, serial = appendRunEntries(nil, r, serial)
		for _, part := range parts {
			c.tables.add(part.key, part.value)
		}
		written += len(r.data)
		pace.earn(len(r.data))
	}
	p.FileBytes, err = c.tables.finish(c.db.folder.tablePath(checkpointDir, number))
	return p, seen, err
}

// read returns the next block, once the copy has applied all of the log that the checkpoint is to replace.
func (c *checkpointer) read(ctx context.Context, t task, cursor uint32) (Block, error) {
	for began := time.Now(); time.Since(began) < copyPatience; {
		block, err := c.memory.Read(ctx, t.id, c.block[:0], cursor, t.position, c.db.folder.limits.blockBytes)
		if err != nil && c.db.contents.state(t.id).Generation != t.generation {
			return Block{}, errReplaced
		}
		if err != nil {
			return Block{}, err
		}
		c.block = block.Records
		if block.Applied >= t.position {
			return block, nil
		}
		err = sleep(ctx, copyPoll)
		if err != nil {
			return Block{}, err
		}
	}
	return Block{}, errors.New("the copy has not applied the log that it has stored")
}

// encode makes a run of a block, and counts it in its piece.
func (c *checkpointer) encode(records []byte, p *piece) (run, error) {
	c.encoder.reset()
	err := record.Each(records, func(r *record.Record) error {
		c.encoder.add(r)
		if r.Kind == record.Put {
			p.Items++
			p.DataBytes += int64(len(r.Key) + len(r.Value))
		}
		return nil
	})
	p.Runs++
	return c.encoder.finish(p.Generation, 0), err
}

// commitPiece puts a piece into the catalog, in the place of those before first that it covers.
func (c *checkpointer) commitPiece(ctx context.Context, t task, first, number uint64, p piece, seen record.Position) error {
	patience, cancel := context.WithTimeout(ctx, copyPatience)
	defer cancel()
	err := c.db.contents.awaitPosition(patience, t.id, t.generation, seen)
	if err != nil {
		return fmt.Errorf("wait for the copy's log to be stored: %w", err)
	}

	var growth int64
	edit := func(catalog *catalog) ([]entry, error) {
		state, stored := catalog.copies[t.id]
		if !stored || state.Generation != t.generation {
			return nil, errReplaced
		}
		if c.db.pins.holds(t.id) {
			return nil, errPinned
		}
		entries := []entry{fixedEntry(numberKey(prefixPiece, number), p)}
		growth = p.FileBytes
		for _, older := range catalog.piecesOf(t.generation) {
			if older < first && catalog.pieces[older].End <= p.End {
				entries = append(entries, entry{key: numberKey(prefixPiece, older)})
				growth -= catalog.pieces[older].FileBytes
			}
		}
		if p.End == endOfKeys {
			state.Absorbed = t.segment
			state.AbsorbedPosition = t.position
			entries = append(entries, fixedEntry(copyKey(t.id), state))
		}
		return entries, nil
	}
	err = c.db.writer.edit(edit)
	for errors.Is(err, errPinned) && sleep(ctx, copyPoll) == nil {
		err = c.db.writer.edit(edit)
	}
	if err == nil {
		c.db.folder.space.borrowed.Add(growth)
	}
	return err
}
