package persist

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// Badger's files are sparse and mapped, so a full disk would kill the process with SIGBUS. Nothing is
// written unless reserve bytes, enough for new logs and a flush, and room for a compaction would be left.
const reserve = 256 << 20

// errDiskFull means that too little space is free to write safely.
var errDiskFull = errors.New("disk full")

// CheckSpace returns an error unless so many bytes can be written into a folder.
func CheckSpace(dir string, needed int64) error {
	var stat unix.Statfs_t
	if err := unix.Statfs(dir, &stat); err != nil {
		return fmt.Errorf("check the free space of %s: %w", dir, err)
	}
	if free, wanted := stat.Bavail*uint64(stat.Bsize), uint64(reserve+needed); free < wanted {
		return fmt.Errorf("%w: %s has %d MiB free, and writing needs %d MiB: make room there", errDiskFull, dir, free>>20, wanted>>20)
	}
	return nil
}

// Full returns an error that names the folder while its disk is short of room, and else nil.
func (db *DB) Full() error { return CheckSpace(db.dir, 0) }

// secureSpace also gives the open logs all their blocks, since another program may fill the disk between
// this check and the write.
func (db *DB) secureSpace(size int) error {
	if err := CheckSpace(db.dir, int64(size)+db.badger.Levels()[0].Size); err != nil {
		return err
	}
	var open []string
	for _, suffix := range []string{".mem", ".vlog"} {
		if paths := files(db.path, suffix); len(paths) > 0 {
			open = append(open, paths[len(paths)-1])
		}
	}
	for _, path := range open {
		if !slices.Contains(db.allocated, path) && errors.Is(allocate(path), unix.ENOSPC) {
			return fmt.Errorf("%w: no room for %s: make room there", errDiskFull, path)
		}
	}
	db.allocated = open
	return nil
}

// allocate may well fail in other ways than for space: not every file system can do it.
func allocate(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err == nil {
		err = unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_KEEP_SIZE, 0, info.Size())
	}
	return errors.Join(err, file.Close())
}
