package persist

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

// Memory is the node's copies as they are in memory.
type Memory interface {
	// Sizes describes the copies whose memory continues what the disk has. One that has been wiped does not, until
	// its wipe and its snapshot are stored.
	Sizes(ctx context.Context) (map[cluster.ShardID]Size, error)
	// Read appends to dst about size bytes of records: the copy's items from a cursor of its index on, without those
	// whose versions are above upTo. At the cursor 0 its callers come first. It fails for a copy that Sizes leaves out.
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

	ranOutOfRoom bool // the last plan did

	// Of the plan in hand:
	pieceBytes       int
	commits          *errgroup.Group // see commitSoon
	uncommittedBytes int64
}

func newCheckpointer(db *DB, memory Memory) *checkpointer {
	return &checkpointer{db: db, memory: memory, tables: newTableWriter(db.folder), commits: &errgroup.Group{}}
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
		c.db.folder.space.cleaning.Store(made > 0 && err == nil)
		c.ranOutOfRoom = errors.Is(err, errDiskFull) && !c.ranOutOfRoom
		switch {
		case err != nil:
			pause = limits.retryPause
		case made > 0:
			pause = 0
		case c.db.Full() != nil:
			pause = limits.planInterval / 5 // deletes are using the last room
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
	u.exhausted = c.db.folder.space.low.get() != nil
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
	if c.ranOutOfRoom {
		u.usable = 0 // so this plan only gives room back
	}
	tasks := u.plan()
	if len(tasks) == 0 {
		c.block = nil
		return 0, nil
	}

	c.db.folder.log.Debug("making checkpoints", zap.Int("copies", len(tasks)), zap.Int64("stored_bytes", u.storedBytes))
	c.pieceBytes = u.pieceBytes()
	space.cleaning.Store(true)
	defer space.borrowed.Store(0)
	for _, t := range tasks {
		err = errors.Join(err, t.explain(c.make(ctx, t)))
	}
	err = errors.Join(err, c.awaitCommits())
	return len(tasks), errors.Join(err, c.db.janitor.collect(c.db.writer))
}

// explain names the shard in the error of its task. A copy that has been replaced needs no checkpoint any more.
func (t task) explain(err error) error {
	if err == nil || errors.Is(err, errReplaced) {
		return nil
	}
	return fmt.Errorf("shard %v: %w", t.id, err)
}

// make writes one copy's checkpoint, piece by piece.
func (c *checkpointer) make(ctx context.Context, t task) error {
	first := c.db.contents.takeNumber()
	for cursor := uint32(0); ; {
		w, err := c.writePiece(ctx, t, cursor)
		if err != nil {
			return err
		}
		if w.End == endOfKeys {
			return c.commitSoon(ctx, t, first, w)
		}
		err = c.commit(ctx, t, first, w)
		if err != nil {
			return err
		}
		cursor = uint32(w.End)
	}
}

// commitSoon commits a copy's last piece while the next copies are read. Each commit waits for a batch of its copy's
// log, and with hundreds of small shards those waits would add up to longer than the log may grow.
func (c *checkpointer) commitSoon(ctx context.Context, t task, first uint64, w writtenPiece) error {
	c.commits.Go(func() error { return t.explain(c.commit(ctx, t, first, w)) })
	c.uncommittedBytes += w.FileBytes
	if c.uncommittedBytes < int64(c.pieceBytes) {
		return nil
	}
	return c.awaitCommits()
}

func (c *checkpointer) awaitCommits() error {
	err := c.commits.Wait()
	c.commits = &errgroup.Group{}
	c.uncommittedBytes = 0
	return err
}

func (c *checkpointer) commit(ctx context.Context, t task, first uint64, w writtenPiece) error {
	err := c.addToCatalog(ctx, t, first, w)
	if err != nil {
		c.db.contents.doom(c.db.contents.pieceRemover(w.number))
		return err
	}
	return c.db.janitor.removeDoomed()
}

// writtenPiece is a piece whose table is on disk.
type writtenPiece struct {
	piece
	number uint64
	seen   record.Position // the last whose effect it may show
}

// writePiece writes the table that starts at a cursor.
func (c *checkpointer) writePiece(ctx context.Context, t task, cursor uint32) (writtenPiece, error) {
	u, err := c.measure(ctx)
	if err != nil {
		return writtenPiece{}, err
	}
	if t.growth > 0 && u.usable < u.workingRoom() {
		// Somebody else has taken the room that the plan counted on. What is left lets the next plan undo this one.
		return writtenPiece{}, fmt.Errorf("%w: too little room is left for it in %s", errDiskFull, c.db.folder.dir)
	}
	pace := &c.db.writer.pace
	pace.bind(u.headroom())
	defer pace.release()

	w := writtenPiece{piece: piece{Generation: t.generation, UpTo: t.position}, number: c.db.contents.takeNumber()}
	var serial uint32
	c.tables.begin(w.number)
	for written := 0; written < c.pieceBytes && w.End < endOfKeys; {
		block, err := c.read(ctx, t, cursor)
		if err != nil {
			return w, err
		}
		w.seen = block.Applied
		cursor = block.Next
		w.End = cmp.Or(uint64(cursor), endOfKeys)
		if len(block.Records) == 0 {
			continue
		}

		r, err := c.encode(block.Records, &w.piece)
		if err != nil {
			return w, err
		}
		var parts []entry
		parts, serial = appendRunEntries(nil, r, serial)
		for _, part := range parts {
			c.tables.add(part.key, part.value)
		}
		written += len(r.data)
		pace.earn(len(r.data))
	}
	w.FileBytes, err = c.tables.finish(c.db.folder.tablePath(checkpointDir, w.number))
	return w, err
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

// addToCatalog puts a piece in the place of those before first that it covers.
func (c *checkpointer) addToCatalog(ctx context.Context, t task, first uint64, w writtenPiece) error {
	patience, cancel := context.WithTimeout(ctx, copyPatience)
	defer cancel()
	err := c.db.contents.awaitPosition(patience, t.id, t.generation, w.seen)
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
		entries := []entry{fixedEntry(numberKey(prefixPiece, w.number), w.piece)}
		growth = w.FileBytes
		for _, older := range catalog.piecesOf(t.generation) {
			if older < first && catalog.pieces[older].End <= w.End {
				entries = append(entries, entry{key: numberKey(prefixPiece, older)})
				growth -= catalog.pieces[older].FileBytes
			}
		}
		if w.End == endOfKeys {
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
