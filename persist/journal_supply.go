package persist

// journalSupply provides empty journals. Creating one takes several syncs, so it creates the next in the background
// while the current journal still has room. It belongs to the writer.
type journalSupply struct {
	folder   *folder
	numbers  *fileNumbers
	obsolete *obsoleteFiles

	// spare gets the journal that is being created in advance, or nil if that fails. The channel itself is nil while
	// there is no such journal.
	spare chan *journal
}

// maybePrepare starts to create a spare journal, unless there is one or the disk is full.
func (s *journalSupply) maybePrepare() {
	if s.spare != nil || s.folder.space.isFull() {
		return
	}
	spare := make(chan *journal, 1)
	s.spare = spare
	number := s.numbers.take()
	go func() {
		// After an error, take tries again and reports it.
		j, _ := createJournal(s.folder, number, s.usualSize(), forRecords)
		spare <- j
	}()
}

// take returns an empty journal that has the needed room.
func (s *journalSupply) take(needed journalSize, purpose purpose) (*journal, error) {
	spare := s.awaitSpare()
	if spare != nil {
		if spare.fits(needed) {
			return spare, nil
		}
		s.obsolete.add(spare.remove)
	}
	size := s.usualSize()
	size.total = max(size.total, needed.total)
	size.transaction = max(size.transaction, needed.transaction)
	number := s.numbers.take()
	return createJournal(s.folder, number, size, purpose)
}

// awaitSpare hands over the spare journal, or returns nil if there is none.
func (s *journalSupply) awaitSpare() *journal {
	if s.spare == nil {
		return nil
	}
	j := <-s.spare
	s.spare = nil
	return j
}

func (s *journalSupply) usualSize() journalSize {
	total := s.folder.limits.journalBytes
	if s.folder.space.isFull() {
		total = s.folder.limits.smallJournalBytes
	}
	return journalSize{total: total, transaction: total / transactionsPerMemTable}
}

func (s *journalSupply) close() error {
	spare := s.awaitSpare()
	if spare == nil {
		return nil
	}
	return spare.remove()
}
