package persist

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

const (
	spaceInterval = 250 * time.Millisecond
	// blockMargin is what a write may take beyond its length: the rest of a block, and the file system's own records.
	blockMargin = 64 << 10
)

// errDiskFull means that too little space is free.
var errDiskFull = errors.New("disk full")

// CheckSpace returns an error unless so many bytes can be written into a folder without its disk counting as full.
func CheckSpace(dir string, needed int64) error {
	free, err := freeBytes(dir)
	if wanted := defaultLimits.reserve + needed; err == nil && free < wanted {
		return diskFull(dir, free, wanted)
	}
	return err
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
	return fmt.Errorf("%w: %s has %d MiB free, and writing needs %d MiB: delete keys or make room there",
		errDiskFull, dir, free>>20, (wanted+1<<20-1)>>20)
}

// purpose decides how much of the ballast a write may take.
type purpose int

const (
	forRecords purpose = iota // leaves enough for a restart
	forCatalog                // leaves nothing
)

// space watches the free space of a folder's disk.
//
// Freeing space takes some: deletes are logged, and a piece of a checkpoint is written before the old one goes.
// Mostly the reserve has it. But another program can take the last byte, so the folder also keeps a ballast file,
// which it shrinks when it needs the room and grows again as soon as it can.
type space struct {
	folder    *folder
	freeBytes func(dir string) (int64, error)
	full      condition // the reserve is not free
	low       condition // and the ballast is running out
	// borrowed is by how much the checkpoint under way has grown the folder. That comes back when it ends.
	borrowed atomic.Int64
	// cleaning is set while checkpoints get done. Only then is there a point in holding deletes back for them.
	cleaning atomic.Bool

	mu       sync.Mutex // guards the ballast file too
	promised int64      // to the writes under way

	cannotAllocate atomic.Bool
}

// condition is an error, or nil, that can be read without waiting for the disk.
type condition struct{ err atomic.Pointer[error] }

func (c *condition) set(err error) { c.err.Store(&err) }

func (c *condition) get() error {
	if err := c.err.Load(); err != nil {
		return *err
	}
	return nil
}

// kept returns how much of the ballast a purpose must leave.
func (s *space) kept(p purpose) int64 {
	if p == forCatalog {
		return 0
	}
	return 2 * s.folder.limits.smallJournalBytes
}

// measure returns the free bytes that are not promised, and the size of the ballast. It needs mu.
func (s *space) measure() (free, ballast int64, err error) {
	free, err = s.freeBytes(s.folder.dir)
	info, statErr := os.Stat(s.folder.path(ballastFile))
	if statErr == nil {
		// A copy of the folder may have made it sparse.
		ballast = min(info.Size(), info.Sys().(*syscall.Stat_t).Blocks*512)
	}
	return free - s.promised, ballast, err
}

// room returns the free bytes, and how many a checkpoint could have with the ballast.
func (s *space) room() (free, usable int64, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	free, ballast, err := s.measure()
	return free, free + ballast - s.kept(forRecords), err
}

// use runs a write of so many bytes, if there is room or the ballast can make it.
func (s *space) use(bytes int64, p purpose, write func() error) error {
	bytes += blockMargin
	err := s.promise(bytes, p)
	if err != nil {
		return err
	}
	err = write()
	s.mu.Lock()
	s.promised -= bytes
	s.mu.Unlock()
	s.check()
	if errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) {
		return fmt.Errorf("%w: delete keys or make room there: %w", errDiskFull, err)
	}
	return err
}

func (s *space) promise(bytes int64, p purpose) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	free, ballast, err := s.measure()
	if err != nil {
		return err
	}
	if free < bytes {
		left := ballast - (bytes - free)
		if left < s.kept(p) {
			return diskFull(s.folder.dir, max(free, 0), bytes)
		}
		err = s.folder.step("shrink the ballast", func() error {
			path := s.folder.path(ballastFile)
			// Some file systems reuse freed blocks only once that is on disk.
			return errors.Join(os.Truncate(path, left), syncPath(path))
		})
		if err != nil {
			return err
		}
	}
	s.promised += bytes
	return nil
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

// check grows the ballast back, and settles whether the disk is full.
func (s *space) check() {
	s.mu.Lock()
	defer s.mu.Unlock()
	free, ballast, err := s.measure()
	if err != nil {
		return // a write will fail too, and report it
	}
	limits := &s.folder.limits
	growth := min(limits.ballastBytes-ballast, free-blockMargin)
	if growth > 0 && !s.cannotAllocate.Load() && s.growBallast(ballast+growth) == nil {
		free -= growth
		ballast += growth
	}
	free += s.promised // which may have been written by now

	wanted := limits.reserve
	if s.full.get() != nil {
		// Without this margin, each journal that comes and goes would change the answer.
		wanted += 2 * limits.journalBytes
	}
	if free+max(s.borrowed.Load(), 0) < wanted || free < limits.reserve/4 {
		s.full.set(diskFull(s.folder.dir, free, wanted))
	} else {
		s.full.set(nil)
	}
	if free+ballast < limits.ballastBytes/6*5 {
		s.low.set(fmt.Errorf("%w: %s has no room left to log deletes: wait until a checkpoint has freed some, "+
			"drop a keyspace, or make room there", errDiskFull, s.folder.dir))
	} else {
		s.low.set(nil)
	}
}

func (s *space) growBallast(length int64) error {
	return s.folder.step("grow the ballast", func() error {
		file, err := os.OpenFile(s.folder.path(ballastFile), os.O_WRONLY|os.O_CREATE, 0o600)
		if err != nil {
			return err
		}
		return errors.Join(s.allocate(file, length), file.Close())
	})
}

// allocate gives a file its blocks up to a length, where the file system can do that.
func (s *space) allocate(file *os.File, length int64) error {
	err := unix.Fallocate(int(file.Fd()), 0, 0, length)
	for errors.Is(err, unix.EINTR) {
		err = unix.Fallocate(int(file.Fd()), 0, 0, length)
	}
	if !errors.Is(err, unix.EOPNOTSUPP) {
		return err
	}
	if !s.cannotAllocate.Swap(true) {
		s.folder.log.Warn("this file system cannot set space aside, so the node will end if another program "+
			"takes its last byte", zap.String("folder", s.folder.dir))
	}
	return nil
}
