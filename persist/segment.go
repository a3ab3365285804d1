package persist

import (
	"errors"
	"sync"

	"github.com/hydradb/hydradb/internal/format/record"
)

// segment is a stretch of the log that all copies share. It goes through these states:
//
//	current  a journal that takes commits
//	closed   a journal that takes no more, so that its mark and its shares are final
//	sealed   a table with the runs that were still needed; a sealed segment counts as closed too
//
// Once no copy needs it, a closed segment leaves the catalog and is removed.
type segment struct {
	directory directory
	number    uint64

	// contents.mu guards these four. The writer changes them while the segment is current, and the cleaner changes
	// bytes and sealed when it seals the segment.
	mark   uint32           // the parts of runs whose serials are below it count
	bytes  int64            // the size of its table, or an estimate until it is sealed
	sealed bool             // its table is durable
	shares map[uint64]share // by generation

	// access guards journal. Readers hold it while they read, so that the journal is not removed under them.
	access  sync.RWMutex
	journal *journal // nil once the segment is sealed
}

// share is what one generation of a copy has in a segment.
type share struct {
	runs     int
	bytes    int64
	position record.Position // the position that its last run of the log reaches
	snapshot bool            // some of the runs are of a snapshot
}

// newSegment returns a segment that ends at a mark. It is sealed if it has no journal.
func newSegment(d directory, number uint64, mark uint32, j *journal) *segment {
	return &segment{
		directory: d,
		number:    number,
		mark:      mark,
		sealed:    j == nil,
		shares:    map[uint64]share{},
		journal:   j,
	}
}

// count adds a run to its copy's share.
func (s *segment) count(r run) {
	const runOverhead = 32 // about what a table adds to each run
	bytes := int64(len(r.data) + runOverhead)
	share := s.shares[r.generation]
	share.runs++
	share.bytes += bytes
	share.position = max(share.position, r.position())
	share.snapshot = share.snapshot || r.position() == noPosition
	s.shares[r.generation] = share
	if !s.sealed {
		s.bytes += bytes
	}
}

// neededBy reports whether the segment has runs of a copy that the copy's checkpoint has not absorbed.
func (s *segment) neededBy(state copyState) bool {
	return s.number > state.Absorbed && s.shares[state.Generation].runs > 0
}

// neededByAny is neededBy for all copies, whose states are given by generation.
func (s *segment) neededByAny(states map[uint64]copyState) bool {
	for generation := range s.shares {
		state, live := states[generation]
		if live && s.neededBy(state) {
			return true
		}
	}
	return false
}

func (s *segment) tablePath() string { return s.directory.tablePath(logDir, s.number) }

// checkAndCount checks all runs of a segment that a start has found, and counts them into their shares.
func (s *segment) checkAndCount() error {
	if s.journal != nil {
		err := eachRun(s.journal, allRuns, s.mark, s.count)
		if err != nil {
			return s.journal.damaged(err.Error())
		}
		return nil
	}
	return withTable(s.tablePath(), verifyAll, func(t mappedTable) error {
		s.bytes = t.Size()
		labelErr := t.checkLabel(s.number)
		runsErr := eachRun(t, allRuns, s.mark, s.count)
		return errors.Join(labelErr, runsErr)
	})
}

// read returns a generation's runs below a mark. It is damage if their number is not count.
func (s *segment) read(generation uint64, mark uint32, count int) (runs []run, err error) {
	s.access.RLock()
	defer s.access.RUnlock()
	if s.journal != nil {
		runs, err = readRuns(s.journal, generation, mark, count)
		if err != nil {
			return nil, s.journal.damaged(err.Error())
		}
		return runs, nil
	}
	// Runs have their own checksums. With verifyAll, each copy's reader would check the blocks of all the others too.
	err = withTable(s.tablePath(), verifyIndex, func(t mappedTable) (err error) {
		runs, err = readRuns(t, generation, mark, count)
		return err
	})
	return runs, err
}

// takeJournal makes readers turn to the table, and returns the journal, if there was one.
func (s *segment) takeJournal() *journal {
	s.access.Lock()
	defer s.access.Unlock()
	taken := s.journal
	s.journal = nil
	return taken
}

// remove deletes a segment that the catalog no longer names.
func (s *segment) remove() error {
	s.access.Lock()
	defer s.access.Unlock()
	if s.journal != nil {
		err := s.journal.remove()
		if err != nil {
			return err
		}
		s.journal = nil
	}
	return s.directory.removeTable(logDir, s.number)
}

// closeJournals closes the journals of the segments that are not sealed, and keeps their files.
func closeJournals(segments []*segment) error {
	var errs []error
	for _, s := range segments {
		j := s.takeJournal()
		if j != nil {
			errs = append(errs, j.close())
		}
	}
	return errors.Join(errs...)
}
