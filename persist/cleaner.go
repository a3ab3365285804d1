package persist

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/sys/cpu"
	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// cleaner seals closed journals into tables, and removes the files that no copy needs. It has a goroutine, but the
// writer, the checkpointer and pins also call it when they cannot wait for that goroutine.
type cleaner struct {
	folder   *folder
	contents *contents
	due      chan struct{} // signalled when there may be work

	// working is held while sealing or removing, so that no segment is removed while it is being sealed. The writer
	// takes it too, so its holder must never wait for the writer.
	working sync.Mutex
	tables  *tableWriter // guarded by working
}

func newCleaner(f *folder, contents *contents) *cleaner {
	return &cleaner{folder: f, contents: contents, due: make(chan struct{}, 1), tables: newTableWriter(f)}
}

func (c *cleaner) wake() { cpu.Wake(c.due) }

func (c *cleaner) run(ctx context.Context, w *writer) {
	failures := failureLog{log: c.folder.log, what: "cannot clean up the data folder"}
	var retry <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-c.due:
		case <-retry:
		}
		// Garbage goes first: it need not be sealed, and sealing may need its room.
		collectErr := c.collectGarbage(w)
		sealErr := c.sealOldest()
		err := errors.Join(collectErr, sealErr)
		failures.note(err)
		retry = nil
		if err != nil {
			retry = time.After(c.folder.limits.retryPause)
		} else if c.contents.unsealed() > 0 {
			c.wake()
		}
	}
}

// collectGarbage takes what no copy needs out of the catalog, and then off the disk (invariant 6).
func (c *cleaner) collectGarbage(w *writer) error {
	var editErr error
	if len(c.contents.garbage()) > 0 {
		// The edit looks again, because other commits may come before it.
		editErr = w.edit(func(*catalog) ([]entry, error) { return c.contents.garbage(), nil })
	}
	removeErr := c.removeObsolete()
	return errors.Join(editErr, removeErr)
}

// removeObsolete removes the obsolete files. Those that cannot be removed stay listed for the next try.
func (c *cleaner) removeObsolete() error {
	c.working.Lock()
	defer c.working.Unlock()
	removals := c.contents.obsolete.take()
	var errs []error
	for _, remove := range removals {
		err := remove()
		if err != nil {
			errs = append(errs, err)
			c.contents.obsolete.add(remove)
		}
	}
	if len(removals) > 0 {
		c.folder.space.check()
	}
	return errors.Join(errs...)
}

// sealOldest turns the oldest closed journal, if there is one, into a table.
//
// Sealing takes no commit, because the catalog names a segment by its number alone. A start uses the table if that has
// its final name, and else the journal. So the journal goes only when the table's name is durable (invariant 5).
func (c *cleaner) sealOldest() error {
	c.working.Lock()
	defer c.working.Unlock()
	s, needed := c.contents.oldestUnsealed()
	if s == nil {
		return nil
	}
	tableBytes, err := c.writeTable(s, needed)
	if err != nil {
		return err
	}
	c.contents.markSealed(s, tableBytes)
	err = c.removeJournalOf(s)
	c.folder.space.check()
	return err
}

// writeTable copies the committed runs of the needed generations from a segment's journal into its table.
func (c *cleaner) writeTable(s *segment, needed map[uint64]bool) (tableBytes int64, err error) {
	c.tables.begin(s.number)
	err = eachPart(s.journal, allRuns, s.mark, func(key runKey, part []byte) error {
		if needed[key.generation()] {
			c.tables.add(key, part)
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	return c.tables.finish(s.tablePath())
}

// removeJournalOf needs working, which also keeps s.sealed from changing.
func (c *cleaner) removeJournalOf(s *segment) error {
	invariant.Check(s.sealed, "a segment's journal is removed only once its table is durable")
	j := s.takeJournal()
	err := j.remove()
	if err != nil {
		c.contents.obsolete.add(j.remove)
	}
	return err
}

// close comes after run has returned. What cannot be removed now is found again at the next start.
func (c *cleaner) close() {
	_ = c.removeObsolete()
	c.tables.close()
}

// failureLog reports only the first of a series of failures.
type failureLog struct {
	log     *zap.Logger
	what    string
	failing bool
}

// note takes the result of each try.
func (l *failureLog) note(err error) {
	if err != nil && !l.failing {
		l.log.Warn(l.what+"; trying again", zap.Error(err))
	}
	l.failing = err != nil
}
