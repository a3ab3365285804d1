package persist

import "errors"

// maxUnsealed is how many closed journals may wait for the janitor. Each holds its memtable.
const maxUnsealed = 3

// sharedLog commits changes to the current journal, and moves on to the next when that is full or has failed. It
// belongs to the writer.
type sharedLog struct {
	folder   *folder
	contents *contents
	janitor  *janitor
	witness  witnessWriter

	current *journal      // nil after a failure
	next    chan *journal // gets the one that is being made in advance, or nil if that fails; nil if there is none
}

// begin starts the run's first journal.
func (l *sharedLog) begin() error {
	err := l.folder.createSubfolders()
	if err != nil {
		return err
	}
	l.folder.space.check()
	return l.rotate(journalSize{}, forCatalog)
}

// commit makes a change durable, and then visible in the contents.
func (l *sharedLog) commit(c change) error {
	purpose := forCatalog
	if len(c.runs) > 0 {
		purpose = forRecords
	}
	if size := c.size(); l.current == nil || !l.current.fits(size) {
		err := l.rotate(size, purpose)
		if err != nil {
			return err
		}
	}
	j := l.current
	err := j.commit(c)
	if err != nil {
		l.abandon()
		return err
	}
	l.witness.update(j)
	l.contents.record(c, j.mark)
	if l.next == nil && j.used > j.size.total/2 && l.folder.space.full.get() == nil {
		l.prepareNext()
	}
	return nil
}

// closeSegmentOf moves on to the next journal if the current one has runs of a generation.
func (l *sharedLog) closeSegmentOf(generation uint64) error {
	if l.contents.current().shares[generation].runs == 0 {
		return nil
	}
	return l.rotate(journalSize{}, forRecords)
}

// abandon gives up a journal after a failure. What was committed before is sound, and the next journal says where
// that ends.
func (l *sharedLog) abandon() {
	l.current = nil
	l.contents.setUncertain()
}

// prepareNext spares the writers the syncs that making a journal takes.
func (l *sharedLog) prepareNext() {
	next := make(chan *journal, 1)
	l.next = next
	number := l.contents.takeNumber()
	go func() {
		j, _ := createJournal(l.folder, number, l.usualSize(), forRecords) // rotate tries again, and reports why not
		next <- j
	}()
}

func (l *sharedLog) takeNext() *journal {
	if l.next == nil {
		return nil
	}
	j := <-l.next
	l.next = nil
	return j
}

func (l *sharedLog) usualSize() journalSize {
	size := journalSize{total: l.folder.limits.journalBytes}
	if l.folder.space.full.get() != nil {
		size.total = l.folder.limits.smallJournalBytes
	}
	size.transaction = size.total / transactionsPerMemTable
	return size
}

// rotate switches to a new journal, which starts with the whole catalog and then has room for so much.
func (l *sharedLog) rotate(room journalSize, purpose purpose) error {
	for purpose == forRecords && l.janitor.unsealed() >= maxUnsealed {
		err := l.janitor.sealOldest()
		if err != nil {
			return err
		}
	}

	first := change{catalog: l.contents.entries()}
	if segments := l.contents.segments; len(segments) > 0 {
		closing := segments[len(segments)-1]
		first.catalog = append(first.catalog, fixedEntry(numberKey(prefixSegment, closing.number), closing.mark))
	}
	catalogSize := first.size()
	j, err := l.journalFor(journalSize{
		total:       2*catalogSize.total + room.total, // so that most of it is not the catalog
		transaction: max(catalogSize.transaction, room.transaction),
	}, purpose)
	if err != nil {
		return err
	}

	err = j.commit(first)
	if err == nil {
		err = l.witness.switchTo(j)
	}
	if err != nil {
		// A start may take either journal for the current one, so neither may change.
		l.abandon()
		l.contents.doom(j.remove)
		return err
	}
	l.current = j
	l.contents.switchTo(j)
	l.janitor.wake()
	return nil
}

// journalFor returns an empty journal that can take so much.
func (l *sharedLog) journalFor(needed journalSize, purpose purpose) (*journal, error) {
	if j := l.takeNext(); j != nil {
		if j.fits(needed) {
			return j, nil
		}
		l.contents.doom(j.remove)
	}
	usual := l.usualSize()
	size := journalSize{total: max(usual.total, needed.total), transaction: max(usual.transaction, needed.transaction)}
	return createJournal(l.folder, l.contents.takeNumber(), size, purpose)
}

// close comes after the writer and the janitor have stopped.
func (l *sharedLog) close() error {
	var err error
	if j := l.takeNext(); j != nil {
		err = j.remove()
	}
	for _, s := range l.contents.segments {
		if j := s.takeJournal(); j != nil {
			err = errors.Join(err, j.close())
		}
	}
	return errors.Join(err, l.witness.close())
}
