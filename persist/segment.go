package persist

import (
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/hydradb/hydradb/internal/format/record"
)

// segment is a stretch of the log that all copies share: a journal at first, and a table once it is sealed.
type segment struct {
	folder *folder
	number uint64

	// contents.mu guards these:
	mark   uint32 // the runs below it count
	bytes  int64
	sealed bool
	shares map[uint64]share // by generation

	access  sync.RWMutex // readers keep the journal from being removed
	journal *journal     // nil once it is sealed
}

// share is what one copy has in a segment.
type share struct {
	runs     int
	bytes    int64
	position record.Position // that its last run of the log reaches
	snapshot bool            // some runs are of a snapshot
}

func newSegment(f *folder, number uint64, j *journal) *segment {
	return &segment{folder: f, number: number, journal: j, sealed: j == nil, shares: map[uint64]share{}}
}

// count adds a run to its copy's share.
func (s *segment) count(r run) {
	const runOverhead = 32 // in a table
	bytes := int64(len(r.data) + runOverhead)
	share := s.shares[r.generation]
	share.runs++
	share.bytes += bytes
	share.position = max(share.position, r.position())
	share.snapshot = share.snapshot || r.position() == 0
	s.shares[r.generation] = share
	if !s.sealed {
		s.bytes += bytes
	}
}

// neededBy reports whether a copy's log is in the segment.
func (s *segment) neededBy(state copyState) bool {
	return s.number > state.Absorbed && s.shares[state.Generation].runs > 0
}

func (s *segment) tablePath() string { return s.folder.tablePath(logDir, s.number) }

// survey checks a segment of an earlier run, and counts its shares.
func (s *segment) survey() error {
	if s.journal != nil {
		err := eachRun(s.journal, []byte{prefixRun}, s.mark, s.count)
		if err != nil {
			return s.journal.damaged(err.Error())
		}
		return nil
	}
	return withTable(s.tablePath(), verifyAll, func(t mappedTable) error {
		s.bytes = t.Size()
		return errors.Join(t.checkLabel(s.number), eachRun(t, []byte{prefixRun}, s.mark, s.count))
	})
}

// read returns a generation's runs below a mark, of which there must be so many.
func (s *segment) read(generation uint64, mark uint32, count int) ([]run, error) {
	var runs []run
	readFrom := func(from source) (err error) {
		runs, err = readRuns(from, generation, mark, count)
		return err
	}
	s.access.RLock()
	defer s.access.RUnlock()
	if s.journal == nil {
		// Each copy's reader would check the blocks that it shares with the others, and runs have their own checksums.
		err := withTable(s.tablePath(), verifyIndex, func(t mappedTable) error { return readFrom(t) })
		return runs, err
	}
	err := readFrom(s.journal)
	if err != nil {
		return nil, s.journal.damaged(err.Error())
	}
	return runs, nil
}

func readRuns(from source, generation uint64, mark uint32, count int) ([]run, error) {
	runs := make([]run, 0, count)
	err := eachRun(from, numberKey(prefixRun, generation), mark, func(r run) {
		runs = append(runs, r)
	})
	if err == nil && len(runs) != count {
		err = fmt.Errorf("it has %d of a copy's %d runs of records", len(runs), count)
	}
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
	return s.folder.step("remove a table", func() error { return os.RemoveAll(s.tablePath()) })
}
