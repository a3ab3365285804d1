package persist

import (
	"context"
	"errors"
	"time"

	"github.com/hydradb/hydradb/internal/format/record"
)

// writtenPiece is a piece whose table is durable, and which the catalog does not name yet.
type writtenPiece struct {
	piece
	number uint64
	// seen is the last record that the copy had applied when the piece was read. The piece may show its effect.
	seen record.Position
}

// isLast reports whether the piece finishes its checkpoint.
func (p *writtenPiece) isLast() bool { return p.End == endOfKeys }

// pieceWriter reads items from memory, and writes them into the tables of checkpoints. It belongs to the checkpointer.
type pieceWriter struct {
	folder   *folder
	contents *contents
	memory   Memory
	throttle *throttle
	tables   *tableWriter
	encoder  runEncoder

	buffer []byte // for the records of a block
	serial uint32 // of the next part in the open table
}

func newPieceWriter(f *folder, contents *contents, memory Memory, throttle *throttle) *pieceWriter {
	return &pieceWriter{folder: f, contents: contents, memory: memory, throttle: throttle, tables: newTableWriter(f)}
}

// write writes the piece that starts at a cursor, and ends it after about pieceBytes or the last key. Meanwhile the log
// is throttled once it has grown by headroom.
func (w *pieceWriter) write(
	ctx context.Context,
	t task,
	cursor uint32,
	pieceBytes int,
	headroom int64,
) (writtenPiece, error) {
	w.throttle.engage(headroom)
	defer w.throttle.release()

	p := writtenPiece{piece: piece{Generation: t.generation, UpTo: t.position}}
	p.number = w.contents.numbers.take()
	w.tables.begin(p.number)
	w.serial = 0
	size := 0
	for size < pieceBytes && !p.isLast() {
		block, err := w.readBlock(ctx, t, cursor)
		if err != nil {
			return p, err
		}
		cursor = block.Next
		p.seen = block.Applied
		p.End = uint64(block.Next)
		if block.Next == 0 {
			p.End = endOfKeys
		}
		if len(block.Records) == 0 {
			continue
		}
		added, err := w.addRun(&p.piece, block.Records)
		if err != nil {
			return p, err
		}
		size += added
		w.throttle.earn(added)
	}
	var err error
	p.FileBytes, err = w.tables.finish(w.folder.tablePath(checkpointDir, p.number))
	return p, err
}

// readBlock returns the block at a cursor, once the copy has applied all of the log that the checkpoint is to absorb.
// A copy's memory can be behind its disk, and a block from such a memory would lack writes that the log is about to
// lose too.
func (w *pieceWriter) readBlock(ctx context.Context, t task, cursor uint32) (Block, error) {
	began := time.Now()
	for time.Since(began) < copyTimeout {
		block, err := w.memory.Read(ctx, t.id, w.buffer[:0], cursor, t.position, w.folder.limits.blockBytes)
		if err != nil && w.contents.state(t.id).Generation != t.generation {
			return Block{}, errReplaced
		}
		if err != nil {
			return Block{}, err
		}
		w.buffer = block.Records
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

// addRun adds a block's records to the open table as one run, and counts them in the piece. It returns the run's size.
func (w *pieceWriter) addRun(p *piece, records []byte) (int, error) {
	w.encoder.reset()
	err := record.Each(records, func(r *record.Record) error {
		w.encoder.add(r)
		if r.Kind == record.Put {
			p.Items++
			p.DataBytes += int64(len(r.Key) + len(r.Value))
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	p.Runs++
	finished := w.encoder.finish(p.Generation, noPosition)

	var parts []entry
	parts, w.serial = appendRunEntries(nil, finished, w.serial)
	for _, part := range parts {
		w.tables.add(part.key, part.value)
	}
	return len(finished.data), nil
}

// releaseBuffer gives memory back while there is nothing to write.
func (w *pieceWriter) releaseBuffer() { w.buffer = nil }

func (w *pieceWriter) close() { w.tables.close() }
