package persist

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/hydradb/hydradb/internal/sys/cpu"
)

// janitor seals closed journals into tables, and removes the files that no copy needs.
type janitor struct {
	folder   *folder
	contents *contents
	due      chan struct{}

	// working is held while sealing or removing, which others also do when they cannot wait. Its holder never waits
	// for the writer.
	working sync.Mutex
	tables  *tableWriter
}

func newJanitor(f *folder, contents *contents) *janitor {
	return &janitor{folder: f, contents: contents, due: make(chan struct{}, 1), tables: newTableWriter(f)}
}

func (j *janitor) wake() { cpu.Wake(j.due) }

func (j *janitor) run(ctx context.Context, w *writer) {
	trouble := troubleLog{log: j.folder.log, what: "cannot clean up the data folder"}
	var retry <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-j.due:
		case <-retry:
		}
		err := errors.Join(j.collect(w), j.sealOldest())
		trouble.note(err)
		retry = nil
		if err != nil {
			retry = time.After(j.folder.limits.retryPause)
		} else if j.unsealed() > 0 {
			j.wake()
		}
	}
}

// collect takes what no copy needs out of the catalog, and then off the disk.
func (j *janitor) collect(w *writer) error {
	var err error
	if len(j.contents.garbage()) > 0 {
		err = w.edit(func(*catalog) ([]entry, error) { return j.contents.garbage(), nil })
	}
	return errors.Join(err, j.removeDoomed())
}

func (j *janitor) removeDoomed() error {
	j.working.Lock()
	defer j.working.Unlock()
	doomed := j.contents.takeDoomed()
	var errs []error
	for _, remove := range doomed {
		err := remove()
		if err != nil {
			errs = append(errs, err)
			j.contents.doom(remove)
		}
	}
	if len(doomed) > 0 {
		j.folder.space.check()
	}
	return errors.Join(errs...)
}

// unsealed counts the closed segments that are still journals.
func (j *janitor) unsealed() (count int) {
	j.contents.mu.Lock()
	defer j.contents.mu.Unlock()
	for _, s := range j.contents.closed() {
		if !s.sealed {
			count++
		}
	}
	return count
}

// sealOldest turns the oldest of those, if there is one, into a table. That leaves out what has become garbage.
func (j *janitor) sealOldest() error {
	j.working.Lock()
	defer j.working.Unlock()
	s, wanted := j.oldestUnsealed()
	if s == nil {
		return nil
	}
	j.tables.begin(s.number)
	err := eachPart(s.journal, []byte{prefixRun}, s.mark, func(key runKey, part []byte) error {
		if wanted[key.generation()] {
			j.tables.add(key, part)
		}
		return nil
	})
	if err != nil {
		return err
	}
	bytes, err := j.tables.finish(s.tablePath())
	if err != nil {
		return err
	}

	j.contents.mu.Lock()
	s.sealed = true
	s.bytes = bytes
	j.contents.mu.Unlock()
	sealed := s.takeJournal()
	err = sealed.remove()
	if err != nil {
		j.contents.doom(sealed.remove)
	}
	j.folder.space.check()
	return err
}

// oldestUnsealed also returns the generations whose logs are in the segment.
func (j *janitor) oldestUnsealed() (*segment, map[uint64]bool) {
	j.contents.mu.Lock()
	defer j.contents.mu.Unlock()
	for _, s := range j.contents.closed() {
		if s.sealed {
			continue
		}
		wanted := map[uint64]bool{}
		for _, state := range j.contents.copies {
			wanted[state.Generation] = s.neededBy(state)
		}
		return s, wanted
	}
	return nil, nil
}

// close comes after run has returned. What cannot be removed now is found again at the next start.
func (j *janitor) close() {
	_ = j.removeDoomed()
	j.tables.close()
}

// troubleLog reports only the first of a series of failures.
type troubleLog struct {
	log     *zap.Logger
	what    string
	failing bool
}

func (t *troubleLog) note(err error) {
	if err != nil && !t.failing {
		t.log.Warn(t.what+"; trying again", zap.Error(err))
	}
	t.failing = err != nil
}
