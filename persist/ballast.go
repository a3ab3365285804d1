package persist

import (
	"errors"
	"os"
	"sync/atomic"
	"syscall"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

// ballast is a file that holds no data, and only keeps blocks of the disk from other programs. space.mu guards it.
type ballast struct {
	directory directory
	allocator *allocator
}

func (b ballast) path() string { return b.directory.path(ballastFile) }

// size returns how many bytes the file keeps. That is less than its length if a copy of the folder has made it sparse.
func (b ballast) size() int64 {
	const statBlockBytes = 512
	info, err := os.Stat(b.path())
	if err != nil {
		return 0
	}
	return min(info.Size(), info.Sys().(*syscall.Stat_t).Blocks*statBlockBytes)
}

// shrinkTo syncs, because some file systems reuse freed blocks only once the change is on disk.
func (b ballast) shrinkTo(length int64) error {
	return b.directory.step("shrink the ballast", func() error { return truncateDurably(b.path(), length) })
}

// maybeGrowTo reports whether the file has grown. A failure needs no report, since the next check tries again.
func (b ballast) maybeGrowTo(length int64) bool {
	if b.allocator.unsupported.Load() {
		return false
	}
	err := b.directory.step("grow the ballast", func() error {
		file, err := os.OpenFile(b.path(), os.O_WRONLY|os.O_CREATE, 0o600)
		if err != nil {
			return err
		}
		allocateErr := b.allocator.allocate(file, length)
		return errors.Join(allocateErr, file.Close())
	})
	return err == nil
}

// allocator gives files their blocks in advance, where the file system can do that. It is safe for many goroutines.
type allocator struct {
	dir         string
	log         *zap.Logger
	unsupported atomic.Bool // the file system has refused, and we have warned of that
}

// allocate gives a file its blocks up to a length. If the file system cannot, it warns once and succeeds.
func (a *allocator) allocate(file *os.File, length int64) error {
	err := unix.Fallocate(int(file.Fd()), 0, 0, length)
	for errors.Is(err, unix.EINTR) {
		err = unix.Fallocate(int(file.Fd()), 0, 0, length)
	}
	if !errors.Is(err, unix.EOPNOTSUPP) {
		return err
	}
	warned := a.unsupported.Swap(true)
	if !warned {
		a.log.Warn("this file system cannot set space aside, so the node will end if another program "+
			"takes its last byte", zap.String("folder", a.dir))
	}
	return nil
}
