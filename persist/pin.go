package persist

import (
	"context"
	"errors"
	"sync"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/internal/format/record"
)

// Pin lets a copy be read from disk while it is in use. No piece of a checkpoint is committed for a pinned copy, since
// the piece could show a later state than the reader wants. So a pin should be released soon.
type Pin struct {
	db         *DB
	id         cluster.ShardID
	generation uint64
	released   sync.Once
}

// Pin keeps what is stored of a copy readable as of any position from the one that it has applied now. It never waits
// for the disk.
func (db *DB) Pin(id cluster.ShardID) *Pin {
	db.pins.add(id, 1)
	return &Pin{db: db, id: id, generation: db.contents.state(id).Generation}
}

// Replay waits until the copy is stored up to a position, and then reads it from its files like Load, up to there.
func (p *Pin) Replay(ctx context.Context, upTo record.Position, apply func(*record.Record) error) error {
	contents := p.db.contents
	err := contents.awaitPosition(ctx, p.id, p.generation, upTo)
	if err != nil {
		return err
	}
	err = p.sealLog(ctx)
	if err != nil {
		return err
	}
	err = contents.filesOf(p.generation).checkSealedLog()
	if err == nil {
		err = contents.filesOf(p.generation).replay(upTo, apply)
	}
	if contents.state(p.id).Generation != p.generation {
		return errReplaced // That explains any file that was missing.
	}
	return err
}

// sealLog moves the copy's log so far into tables. A journal is read from Badger's memory, which would say nothing of
// its file.
func (p *Pin) sealLog(ctx context.Context) error {
	err := p.closeSegment(ctx)
	if err != nil {
		return err
	}
	for range p.db.contents.unsealed() {
		err := p.db.cleaner.sealOldest()
		if err != nil {
			return err
		}
	}
	return nil
}

// closeSegment has the writer close the current segment, if the copy has runs in it. Going through the writer also
// waits for a piece whose commit began before the pin.
func (p *Pin) closeSegment(ctx context.Context) error {
	w := p.db.writer
	closed := make(chan error, 1)
	w.submit(job{
		action: func() error { return w.log.maybeCloseSegment(p.generation) },
		done:   func(err error) { closed <- err },
	})
	select {
	case err := <-closed:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Release ends the pin. Further calls do nothing.
func (p *Pin) Release() {
	p.released.Do(func() { p.db.pins.add(p.id, -1) })
}

var errPinned = errors.New("the copy is being read")

// pinCounts counts the pins of each copy. It is safe for many goroutines.
type pinCounts struct {
	mu     sync.Mutex
	counts map[cluster.ShardID]int
}

func (p *pinCounts) add(id cluster.ShardID, delta int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.counts == nil {
		p.counts = map[cluster.ShardID]int{}
	}
	p.counts[id] += delta
	if p.counts[id] == 0 {
		delete(p.counts, id)
	}
}

func (p *pinCounts) isPinned(id cluster.ShardID) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.counts[id] > 0
}
