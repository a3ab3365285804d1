package persist

import (
	"errors"

	"github.com/hydradb/hydradb/internal/sys/invariant"
)

// maxUnsealed is how many closed journals may wait for the cleaner. Each keeps its memtable in memory.
const maxUnsealed = 3

// sharedLog commits changes to the current journal, and moves on to the next when that is full or has failed. It
// belongs to the writer.
type sharedLog struct {
	folder   *folder
	contents *contents
	cleaner  *cleaner
	witness  witnessWriter
	journals journalSupply

	// current is the journal that takes commits. It is nil from a failure until the next rotation.
	current *journal
}

func newSharedLog(f *folder, contents *contents, cleaner *cleaner) *sharedLog {
	return &sharedLog{
		folder:   f,
		contents: contents,
		cleaner:  cleaner,
		witness:  witnessWriter{directory: f.directory},
		journals: journalSupply{folder: f, numbers: &contents.numbers, obsolete: &contents.obsolete},
	}
}

// begin starts the first journal of this process. The journal that was current before may end in a torn tail, so it
// is only read (invariant 4).
func (l *sharedLog) begin() error {
	err := l.folder.createSubfolders()
	if err != nil {
		return err
	}
	l.folder.space.check()
	return l.rotate(journalSize{}, forCatalog)
}

// commit makes a change durable, and then visible in the contents.
//
// The order matters (invariant 2). A witness that was written before the sync could be ahead of the journal after a
// power cut, and the start would report damage. Contents that changed before the sync would let the cleaner remove
// files that the catalog on disk still names.
func (l *sharedLog) commit(c change) error {
	size := c.size()
	if l.current == nil || !l.current.fits(size) {
		err := l.rotate(size, c.purpose())
		if err != nil {
			return err
		}
	}
	j := l.current
	invariant.Check(j.number == l.witness.journal, "commits go only to the journal that the witness names")
	err := j.commit(c)
	if err != nil {
		l.abandon()
		return err
	}
	l.witness.update(j)
	l.contents.applyCommit(c, j)
	if j.used > j.size.total/2 {
		l.journals.maybePrepare()
	}
	return nil
}

// abandon gives up the current journal after a failure (invariant 4).
//
// The failed commit may be on disk in whole, in part or not at all, and another sync would not tell. What was committed
// before it is sound, and the next journal records the mark at which that ends. Until then a start could find either
// catalog, so no file may be removed.
func (l *sharedLog) abandon() {
	l.current = nil
	l.contents.obsolete.suspendRemoval()
}

// maybeCloseSegment moves on to the next journal if the current one has runs of a generation.
func (l *sharedLog) maybeCloseSegment(generation uint64) error {
	if l.contents.current().shares[generation].runs == 0 {
		return nil
	}
	return l.rotate(journalSize{}, forRecords)
}

// rotate switches to a new journal, which has the given room beyond the catalog. The steps are (invariant 3):
//
//  1. Create the journal, and sync its files.
//  2. Commit the whole catalog to it, with the mark at which the old journal ends.
//  3. Name it in the witness, and sync that.
//
// After a crash before the end of step 3, a start may take either journal for the current one. Both describe the same
// data, because no other commit comes in between.
func (l *sharedLog) rotate(room journalSize, purpose purpose) error {
	if purpose == forRecords {
		err := l.sealBacklog()
		if err != nil {
			return err
		}
	}

	first := change{catalog: l.contents.entriesForNextJournal()}
	catalogSize := first.size()
	needed := journalSize{
		total:       2*catalogSize.total + room.total, // so that a large catalog does not fill each journal by itself
		transaction: max(catalogSize.transaction, room.transaction),
	}
	next, err := l.journals.take(needed, purpose)
	if err != nil {
		return err
	}

	err = next.commit(first)
	if err == nil {
		err = l.witness.switchTo(next)
	}
	if err != nil {
		// A start may take either journal for the current one, so neither may get another commit.
		l.abandon()
		l.contents.obsolete.add(next.remove)
		return err
	}
	l.current = next
	l.contents.switchTo(next)
	l.contents.obsolete.resumeRemoval()
	l.cleaner.wake()
	return nil
}

// sealBacklog does the cleaner's work while too many journals wait for it. That slows writers, and bounds the memory.
func (l *sharedLog) sealBacklog() error {
	for l.contents.unsealed() >= maxUnsealed {
		err := l.cleaner.sealOldest()
		if err != nil {
			return err
		}
	}
	return nil
}

// close closes all journals. The writer and the cleaner must have stopped.
func (l *sharedLog) close() error {
	spareErr := l.journals.close()
	journalsErr := closeJournals(l.contents.segments)
	witnessErr := l.witness.close()
	return errors.Join(spareErr, journalsErr, witnessErr)
}
