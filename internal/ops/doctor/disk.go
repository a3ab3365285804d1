package doctor

import (
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/persist"
)

const (
	// slowSync is how long a sync may take before a shard's writers begin to wait for the disk.
	slowSync    = 200 * time.Millisecond
	syncedBytes = 4096
)

// Disk checks a data folder, or the place where it would be made.
func Disk(dir string) Finding {
	dir = nearestExisting(dir)
	took, err := timeSync(dir)
	if err != nil {
		return diskCheck.found(Failure,
			"%v: run as the user who owns the folder, or choose another with --data or --dir", err)
	}
	spaceErr := persist.CheckSpace(dir, 0)
	var stat unix.Statfs_t
	statErr := unix.Statfs(dir, &stat)
	switch {
	case spaceErr != nil || statErr != nil:
		return diskCheck.foundError(Failure, errors.Join(spaceErr, statErr))
	case stat.Type == unix.TMPFS_MAGIC || stat.Type == unix.RAMFS_MAGIC:
		return diskCheck.found(Warning, "%s is in memory, so nothing survives a reboot: choose a folder on a disk", dir)
	case took > slowSync:
		return diskCheck.found(Warning,
			"a sync in %s took %v, which holds writers up: use a faster or less busy disk", dir, took)
	}
	free := humanize.IBytes(stat.Bavail * uint64(stat.Bsize))
	return diskCheck.found(OK, "%s has %s free, and a sync took %v", dir, free, took)
}

// nearestExisting returns a folder's absolute path, or that of its nearest ancestor that exists.
func nearestExisting(dir string) string {
	dir, _ = filepath.Abs(dir)
	for {
		if _, err := os.Stat(dir); !errors.Is(err, os.ErrNotExist) {
			return dir
		}
		dir = filepath.Dir(dir)
	}
}

// timeSync writes and syncs a small file, and deletes it again.
func timeSync(dir string) (time.Duration, error) {
	file, err := os.CreateTemp(dir, ".hydra-doctor-")
	if err != nil {
		return 0, err
	}
	began := time.Now()
	_, writeErr := file.Write(make([]byte, syncedBytes))
	syncErr := file.Sync()
	took := time.Since(began).Round(10 * time.Microsecond)
	closeErr := file.Close()
	removeErr := os.Remove(file.Name())
	return took, errors.Join(writeErr, syncErr, closeErr, removeErr)
}
