package persist

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// recoverContents finds out what the folder holds, after a crash or a clean stop alike:
//
//  1. It opens the journal that was current, and checks that this reaches the witness's mark.
//  2. It reads the catalog from that journal.
//  3. It checks every run of every segment that the catalog names, and that every piece is there. A piece's bytes are
//     checked when its copy is loaded.
//  4. It lists all other files as obsolete, and forgets the copies that must not be loaded.
//
// It removes nothing that holds data. Obsolete files go only once a new journal is current, so a start that refuses the
// folder, or crashes, leaves the next one the same choice.
func recoverContents(f *folder) (*contents, error) {
	r := recovery{folder: f, contents: newContents(f.directory)}
	r.contents.obsolete.suspendRemoval()
	err := r.run()
	if err != nil {
		_ = closeJournals(r.contents.segments)
		return nil, err
	}
	return r.contents, nil
}

// recovery fills in the contents. No other goroutine runs yet, so it takes no locks.
type recovery struct {
	folder   *folder
	contents *contents
}

func (r recovery) run() error {
	last, err := r.openLastJournal()
	if err != nil {
		return err
	}
	if last != nil {
		err = r.readLog(last)
		if err != nil {
			return err
		}
	}
	err = r.checkPiecesExist()
	if err != nil {
		return err
	}
	err = r.findLeftovers()
	if err != nil {
		return err
	}
	r.keepLoadableCopies()
	return nil
}

// openLastJournal returns the journal that was current, or nil if the folder is new.
func (r recovery) openLastJournal() (*journal, error) {
	seen, err := readWitness(r.folder.directory)
	if err != nil {
		return nil, err
	}
	if seen.journal == 0 {
		return r.openNewestUsedJournal()
	}
	return r.openJournalReaching(seen.journal, seen.mark)
}

// openNewestUsedJournal stands in for a witness that is missing or damaged. A journal's first commit is the whole
// catalog, so the newest journal that has any commit describes the folder.
func (r recovery) openNewestUsedJournal() (*journal, error) {
	journals, err := r.folder.list(journalDir)
	if err != nil {
		return nil, err
	}
	isNew := r.folderIsNew()
	for _, found := range slices.Backward(journals) {
		j, err := openJournal(r.folder, found.number)
		switch {
		case err != nil && isNew:
			continue // A crash has interrupted the creation of the first journal.
		case err != nil:
			return nil, err
		case j.mark > 0:
			return j, nil
		}
		_ = j.close() // It was made in advance, and never used.
	}
	if !isNew {
		return nil, damaged(r.folder.path(journalDir), "it holds no journal")
	}
	return nil, nil
}

// folderIsNew reports whether nothing shows that the folder has ever had a journal.
func (r recovery) folderIsNew() bool {
	hasTables := func(subfolder string) bool { return len(files(r.folder.path(subfolder), tableSuffix)) > 0 }
	return r.folder.format != currentFormat && !hasTables(logDir) && !hasTables(checkpointDir)
}

// openJournalReaching opens a journal that is known to have been synced up to a mark. This is where a torn tail and
// corruption part: whatever is missing beyond that mark is a torn tail, and whatever is missing before it is lost.
func (r recovery) openJournalReaching(number uint64, mark uint32) (*journal, error) {
	j, err := openJournal(r.folder, number)
	if err != nil {
		return nil, err
	}
	if j.mark < mark {
		damage := j.damaged("commits that had been synced are missing")
		return nil, errors.Join(damage, j.close())
	}
	return j, nil
}

// readLog reads the catalog from the last journal, and then opens and checks all segments.
func (r recovery) readLog(last *journal) error {
	c := r.contents
	c.segments = []*segment{newSegment(r.folder.directory, last.number, last.mark, last)}
	err := c.readCatalog(last)
	if err != nil {
		return last.damaged(err.Error())
	}
	for number, mark := range c.marks {
		s, err := r.openClosedSegment(number, mark)
		if err != nil {
			return err
		}
		c.segments = append(c.segments, s)
	}
	slices.SortFunc(c.segments, func(a, b *segment) int { return cmp.Compare(a.number, b.number) })
	for _, s := range c.segments {
		err := s.checkAndCount()
		if err != nil {
			return err
		}
	}
	return nil
}

// openClosedSegment prefers a segment's table to its journal. A table gets its name only once it is whole (invariant
// 5), whereas a journal beside it may be half removed. If both are missing, checkAndCount reports the table.
//
// The segment ends at the catalog's mark, even if its journal goes further: a commit beyond that mark had failed.
func (r recovery) openClosedSegment(number uint64, mark uint32) (*segment, error) {
	d := r.folder.directory
	if exists(d.tablePath(logDir, number)) || !exists(d.journalPath(number)) {
		return newSegment(d, number, mark, nil), nil
	}
	j, err := r.openJournalReaching(number, mark)
	if err != nil {
		return nil, err
	}
	return newSegment(d, number, mark, j), nil
}

func (r recovery) checkPiecesExist() error {
	for number := range r.contents.pieces {
		path := r.folder.tablePath(checkpointDir, number)
		if !exists(path) {
			return damaged(path, "it is missing")
		}
	}
	return nil
}

// findLeftovers lists the files that are not in use as obsolete, and keeps their numbers from being used again.
func (r recovery) findLeftovers() error {
	inUse := r.pathsInUse()
	for _, subfolder := range subfolders {
		all, err := r.folder.list(subfolder)
		if err != nil {
			return fmt.Errorf("read the data folder: %w", err)
		}
		for _, found := range all {
			r.contents.numbers.skipPast(found.number)
			if !inUse[found.path] {
				r.contents.obsolete.add(func() error { return r.removeLeftover(found.path) })
			}
		}
	}
	return nil
}

func (r recovery) pathsInUse() map[string]bool {
	inUse := map[string]bool{}
	for number := range r.contents.pieces {
		inUse[r.folder.tablePath(checkpointDir, number)] = true
	}
	for _, s := range r.contents.segments {
		if s.sealed {
			inUse[s.tablePath()] = true
		} else {
			inUse[r.folder.journalPath(s.number)] = true
		}
	}
	return inUse
}

func (r recovery) removeLeftover(path string) error {
	return r.folder.step("remove a leftover", func() error { return removeDatabase(path) })
}

// keepLoadableCopies forgets the copies that must not be loaded, which makes their runs and pieces garbage.
//
// The others cease to be final, because writes are about to be acknowledged that the disk will lack for a while. The
// first journal makes that durable before OpenWith returns.
func (r recovery) keepLoadableCopies() {
	copies := r.contents.copies
	for id, state := range copies {
		if !state.loadable() {
			delete(copies, id)
			continue
		}
		state.Final = false
		copies[id] = state
	}
}
