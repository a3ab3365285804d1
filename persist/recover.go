package persist

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// recoverContents reads and checks the catalog and the log. It deletes nothing: what a crash has left over is doomed,
// and so goes only once a new journal is current.
func recoverContents(f *folder) (*contents, error) {
	c := &contents{folder: f, catalog: newCatalog(), nextNumber: 1, uncertain: true}
	err := c.recover()
	if err != nil {
		for _, s := range c.segments {
			if s.journal != nil {
				_ = s.journal.close()
			}
		}
		return nil, err
	}
	for id, state := range c.copies {
		if state.loadable() {
			state.Final = false // since writes are coming
			c.copies[id] = state
		} else {
			delete(c.copies, id)
		}
	}
	return c, nil
}

func (c *contents) recover() error {
	last, err := openLastJournal(c.folder)
	if err != nil {
		return err
	}
	if last != nil {
		err = c.recoverSegments(last)
	}
	if err != nil {
		return err
	}
	for number := range c.pieces {
		path := c.folder.tablePath(checkpointDir, number)
		if !exists(path) {
			return damaged(path, "it is missing")
		}
	}
	return c.doomLeftovers()
}

// openLastJournal returns the journal that was current, or nil if the folder is new.
func openLastJournal(f *folder) (*journal, error) {
	seen, err := readWitness(f)
	if err != nil {
		return nil, err
	}
	if seen.journal != 0 {
		return openJournalReaching(f, seen.journal, seen.mark)
	}

	journals, err := f.list(journalDir)
	if err != nil {
		return nil, err
	}
	isNew := f.format != currentFormat &&
		len(files(f.path(logDir), tableSuffix)) == 0 && len(files(f.path(checkpointDir), tableSuffix)) == 0
	for _, found := range slices.Backward(journals) {
		j, err := openJournal(f, found.number)
		switch {
		case err != nil && isNew: // a crash has interrupted its creation
		case err != nil:
			return nil, err
		case j.mark > 0:
			return j, nil
		default: // it was made in advance, and never used
			_ = j.close()
		}
	}
	if !isNew {
		return nil, damaged(f.path(journalDir), "it holds no journal")
	}
	return nil, nil
}

func openJournalReaching(f *folder, number uint64, mark uint32) (*journal, error) {
	j, err := openJournal(f, number)
	if err == nil && j.mark < mark {
		return nil, errors.Join(j.damaged("commits that had been synced are missing"), j.close())
	}
	return j, err
}

func (c *contents) recoverSegments(last *journal) error {
	f := c.folder
	newest := newSegment(f, last.number, last)
	newest.mark = last.mark
	c.segments = []*segment{newest}
	err := c.readFrom(last)
	if err != nil {
		return last.damaged(err.Error())
	}
	for number, mark := range c.marks {
		// A table gets its name only once it is whole.
		var j *journal
		if !exists(f.tablePath(logDir, number)) && exists(f.journalPath(number)) {
			j, err = openJournalReaching(f, number, mark)
		}
		if err != nil {
			return err
		}
		s := newSegment(f, number, j)
		s.mark = mark
		c.segments = append(c.segments, s)
	}
	slices.SortFunc(c.segments, func(a, b *segment) int { return cmp.Compare(a.number, b.number) })
	for _, s := range c.segments {
		err := s.survey()
		if err != nil {
			return err
		}
	}
	return nil
}

// doomLeftovers finds the files that the catalog does not name, and the next free number.
func (c *contents) doomLeftovers() error {
	f := c.folder
	named := map[string]bool{}
	for number := range c.pieces {
		named[f.tablePath(checkpointDir, number)] = true
	}
	for _, s := range c.segments {
		named[s.tablePath()] = s.sealed
		named[f.journalPath(s.number)] = !s.sealed
	}
	for _, subfolder := range []string{journalDir, logDir, checkpointDir} {
		all, err := f.list(subfolder)
		if err != nil {
			return fmt.Errorf("read the data folder: %w", err)
		}
		for _, found := range all {
			c.nextNumber = max(c.nextNumber, found.number+1)
			if !named[found.path] {
				c.doomed = append(c.doomed, func() error {
					return f.step("remove a leftover", func() error { return removeDatabase(found.path) })
				})
			}
		}
	}
	return nil
}
