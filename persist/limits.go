package persist

import "time"

// limits are the sizes and times that a folder works with. Tests shrink them, so that everything happens often.
type limits struct {
	runBytes     int   // a run of records ends once it is this long
	commitBytes  int   // a commit ends once its runs are this long
	journalBytes int64 // the room in a journal
	pieceBytes   int   // a piece of a checkpoint ends once it is this long
	blockBytes   int   // the records that a worker is asked for at a time

	reserve           int64 // a disk with less than this free is full
	smallJournalBytes int64 // the room in a journal on a full disk, which leaves more for checkpoints
	ballastBytes      int64 // the size of the ballast while there is room

	// The folder may exceed each of the multiples of its data in plan.go by this much.
	idleSlack    int64
	busySlack    int64
	overdueSlack int64

	idleTime     time.Duration // the folder is idle after this long without a write
	planInterval time.Duration // between two plans, if the first had nothing to do
	retryPause   time.Duration // after a checkpoint or a clean-up has failed
}

var defaultLimits = limits{
	runBytes:     96 << 10,
	commitBytes:  2 << 20,
	journalBytes: 16 << 20,
	pieceBytes:   8 << 20,
	blockBytes:   256 << 10,

	reserve:           256 << 20,
	smallJournalBytes: 1 << 20,
	ballastBytes:      48 << 20,

	idleSlack:    24 << 20,
	busySlack:    160 << 20,
	overdueSlack: 288 << 20,
	idleTime:     3 * time.Second,
	planInterval: 500 * time.Millisecond,
	retryPause:   2 * time.Second,
}

// scarceRoom is the part of the reserve that checkpoints can count on. A disk with less free is full whatever they
// are about to give back.
func (l limits) scarceRoom() int64 { return l.reserve / 4 }

// within returns limits under which the folder takes about heapBytes of the heap. Badger keeps each journal in memory
// until it is sealed, and builds each table there, so all that it takes is in proportion to their sizes.
func (l limits) within(heapBytes int64) limits {
	const (
		heapPerJournalByte = 8
		leastJournalBytes  = 4 << 20
	)
	journalBytes := max(heapBytes/heapPerJournalByte, leastJournalBytes)
	if heapBytes == 0 || journalBytes >= l.journalBytes {
		return l
	}
	l.journalBytes = journalBytes
	l.pieceBytes = int(journalBytes / 2)
	l.commitBytes = int(journalBytes / 8)
	return l
}
