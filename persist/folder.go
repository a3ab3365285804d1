package persist

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// A data folder holds FORMAT, which is also its lock, and Badger's files under badger/.
const (
	format     = 1
	formatFile = "FORMAT"
	formatText = "hydradb data format %d\n"
	badgerDir  = "badger"

	// reserve is the free space below which nothing is written. Badger's files are sparse and mapped, so
	// a full disk would kill the process; this leaves room for a flush and a compaction.
	reserve = 256 << 20
)

// ErrDiskFull means that too little space is free to write safely.
var ErrDiskFull = errors.New("disk full")

// claim locks a folder, creating it if need be, and checks its format.
func claim(dir string) (_ *os.File, err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("create the data folder: %w", err)
	}
	path := filepath.Join(dir, formatFile)
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("open the data folder: %w", err)
	}
	defer func() {
		if err != nil {
			_ = file.Close()
		}
	}()
	if err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return nil, fmt.Errorf("another process is using the data folder %s: stop it, or choose another folder: %w", dir, err)
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if len(text) == 0 {
		_, err := fmt.Fprintf(file, formatText, format)
		return file, errors.Join(err, file.Sync())
	}
	var found int
	if _, err := fmt.Sscanf(string(text), formatText, &found); err != nil {
		return nil, fmt.Errorf("%w: %s names no format: is this a HydraDB data folder?", ErrCorrupt, path)
	}
	if found != format {
		return nil, fmt.Errorf("the data folder %s has format %d, and this program reads format %d: run a newer version", dir, found, format)
	}
	return file, nil
}

// removeStillborn deletes the empty files that a crash can leave, and that Badger would refuse to open.
func removeStillborn(dir string) error {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		if ext := filepath.Ext(entry.Name()); ext == ".mem" || ext == ".vlog" {
			if info, statErr := entry.Info(); statErr == nil && info.Size() == 0 {
				err = errors.Join(err, os.Remove(filepath.Join(dir, entry.Name())))
			}
		}
	}
	return err
}

func syncFolder(dir string) error {
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

func checkSpace(dir string, needed int) error {
	var stat unix.Statfs_t
	if err := unix.Statfs(dir, &stat); err != nil {
		return fmt.Errorf("check the free space of %s: %w", dir, err)
	}
	if free := stat.Bavail * uint64(stat.Bsize); free < reserve+uint64(needed) {
		return fmt.Errorf("%w: %s has %d MiB free, and writing needs over %d MiB: make room there", ErrDiskFull, dir, free>>20, reserve>>20)
	}
	return nil
}
