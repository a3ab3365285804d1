package persist

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

const (
	// spaceInterval is how often the free space is checked, since other programs change it too.
	spaceInterval = 250 * time.Millisecond
	// blockMargin is what a write may take beyond its length: the rest of a block, and the file system's own records.
	blockMargin = 64 << 10
)

// errDiskFull means that too little space is free.
var errDiskFull = errors.New("disk full")

// CheckSpace returns an error unless the needed bytes can be written into a folder without its disk counting as full.
func CheckSpace(dir string, needed int64) error {
	free, err := freeBytes(dir)
	if err != nil {
		return err
	}
	wanted := defaultLimits.reserve + needed
	if free < wanted {
		return diskFull(dir, free, wanted)
	}
	return nil
}

func freeBytes(dir string) (int64, error) {
	var stat unix.Statfs_t
	err := unix.Statfs(dir, &stat)
	if err != nil {
		return 0, fmt.Errorf("check the free space of %s: %w", dir, err)
	}
	return int64(stat.Bavail) * int64(stat.Bsize), nil //nolint:unconvert // the type differs between architectures
}

func diskFull(dir string, free, wanted int64) error {
	const mib = 1 << 20
	wantedMiB := (wanted + mib - 1) / mib
	return fmt.Errorf("%w: %s has %d MiB free, and writing needs %d MiB: delete keys or make room there",
		errDiskFull, dir, free>>20, wantedMiB)
}

// purpose decides how much of the ballast a write may take.
type purpose int

const (
	forRecords purpose = iota // must leave enough for the journals of a restart
	forCatalog                // may take all of it, so that a full node can still start and drop a keyspace
)

// space watches the free space of a folder's disk. It is safe for many goroutines.
//
// Freeing space takes some: deletes are logged, and a piece of a checkpoint is written before the old one goes. So the
// disk counts as full while it still has a reserve. Another program can take that reserve too, so the folder also
// keeps a ballast file, which it shrinks when it needs the room and grows again as soon as it can.
type space struct {
	dir       string
	limits    *limits
	freeBytes func(dir string) (int64, error)
	allocator *allocator

	// check sets these two, and anybody reads them without waiting for the disk.
	full      atomicError // the reserve is not free
	exhausted atomicError // the ballast is running out too

	// The checkpointer sets these two.

	// checkpointGrowth is by how much the checkpoints under way have grown the folder. That room comes back when their
	// log is removed, so it does not count towards a full disk.
	checkpointGrowth atomic.Int64
	// checkpointing is set while checkpoints get done. Only then is there a point in holding deletes back for them.
	checkpointing atomic.Bool

	mu       sync.Mutex // guards the rest
	ballast  ballast
	promised int64 // the bytes that the writes under way may still take
}

func newSpace(d directory, limits *limits, log *zap.Logger) *space {
	allocator := &allocator{dir: d.dir, log: log}
	return &space{
		dir:       d.dir,
		limits:    limits,
		freeBytes: freeBytes,
		allocator: allocator,
		ballast:   ballast{directory: d, allocator: allocator},
	}
}

// atomicError is an error, or nil, that can be read without a lock.
type atomicError struct{ err atomic.Pointer[error] }

func (a *atomicError) set(err error) { a.err.Store(&err) }

func (a *atomicError) get() error {
	if err := a.err.Load(); err != nil {
		return *err
	}
	return nil
}

func (s *space) isFull() bool { return s.full.get() != nil }

// ballastToKeep returns how much of the ballast a write must leave.
func (s *space) ballastToKeep(p purpose) int64 {
	if p == forCatalog {
		return 0
	}
	return 2 * s.limits.smallJournalBytes
}

// measure returns the free bytes that are not promised, and the size of the ballast. It needs mu.
func (s *space) measure() (free, ballast int64, err error) {
	free, err = s.freeBytes(s.dir)
	return free - s.promised, s.ballast.size(), err
}

// room returns the free bytes, and how many a checkpoint could have with the ballast.
func (s *space) room() (free, usable int64, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	free, ballast, err := s.measure()
	return free, free + ballast - s.ballastToKeep(forRecords), err
}

// use runs a write of the given size, if there is room for it or the ballast can make room.
func (s *space) use(bytes int64, p purpose, write func() error) error {
	bytes += blockMargin
	err := s.promise(bytes, p)
	if err != nil {
		return err
	}
	err = write()
	s.endPromise(bytes)
	s.check()
	if errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) {
		return fmt.Errorf("%w: delete keys or make room there: %w", errDiskFull, err)
	}
	return err
}

// promise keeps room for a write from our other writes, and from the ballast.
func (s *space) promise(bytes int64, p purpose) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	free, ballast, err := s.measure()
	if err != nil {
		return err
	}
	if missing := bytes - free; missing > 0 {
		if ballast-missing < s.ballastToKeep(p) {
			return diskFull(s.dir, max(free, 0), bytes)
		}
		err = s.ballast.shrinkTo(ballast - missing)
		if err != nil {
			return err
		}
	}
	s.promised += bytes
	return nil
}

func (s *space) endPromise(bytes int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.promised -= bytes
}

func (s *space) watch(ctx context.Context) {
	ticker := time.NewTicker(spaceInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			s.check()
		}
	}
}

// check grows the ballast back, and decides whether the disk is full or exhausted.
func (s *space) check() {
	s.mu.Lock()
	defer s.mu.Unlock()
	free, ballast, err := s.measure()
	if err != nil {
		return // A write will fail too, and report it.
	}
	growth := min(s.limits.ballastBytes-ballast, free-blockMargin)
	if growth > 0 {
		grown := s.ballast.maybeGrowTo(ballast + growth)
		if grown {
			free -= growth
			ballast += growth
		}
	}
	free += s.promised // Those bytes may have been written by now, and must not count twice.
	s.full.set(s.fullError(free))
	s.exhausted.set(s.exhaustedError(free + ballast))
}

// fullError returns an error if the disk counts as full with that many bytes free.
func (s *space) fullError(free int64) error {
	wanted := s.limits.reserve
	if s.isFull() {
		// Without this margin, each journal that comes and goes would change the answer.
		wanted += 2 * s.limits.journalBytes
	}
	freeAfterCheckpoints := free + max(s.checkpointGrowth.Load(), 0)
	if freeAfterCheckpoints < wanted || free < s.limits.scarceRoom() {
		return diskFull(s.dir, free, wanted)
	}
	return nil
}

// exhaustedError returns an error once a sixth of the ballast's room is gone. The rest is for a checkpoint.
func (s *space) exhaustedError(freeWithBallast int64) error {
	if freeWithBallast >= s.limits.ballastBytes/6*5 {
		return nil
	}
	return fmt.Errorf("%w: %s has no room left to log deletes: wait until a checkpoint has freed some, "+
		"drop a keyspace, or make room there", errDiskFull, s.dir)
}
