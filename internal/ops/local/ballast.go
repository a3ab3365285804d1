package local

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/persist"
)

// The nodes keep room on the disk for themselves. But on a disk without a byte free ZooKeeper exits, and not even a pid
// file can be written. So the cluster's folder has a ballast file, which Up deletes if it finds the disk that full.
const (
	ballastFile  = "ballast"
	ballastBytes = 32 << 20
	// minFreeBytes is what ZooKeeper's snapshot, the settings and the first lines of the logs need.
	minFreeBytes = 4 << 20
)

func (f folder) ballastPath() string { return f.path(runDir, ballastFile) }

// maybeReleaseBallast deletes the ballast if the disk is full, and reports whether it did.
func (f folder) maybeReleaseBallast() (released bool) {
	var stat unix.Statfs_t
	err := unix.Statfs(string(f), &stat)
	if err != nil || stat.Bavail*uint64(stat.Bsize) >= minFreeBytes {
		return false
	}
	err = os.Remove(f.ballastPath())
	return err == nil
}

// maybeCreateBallast does nothing if the disk has no room for the ballast, or its file system cannot set room aside.
// The nodes report both conditions.
func (f folder) maybeCreateBallast() {
	if persist.CheckSpace(string(f), ballastBytes) != nil {
		return
	}
	file, err := os.OpenFile(f.ballastPath(), os.O_WRONLY|os.O_CREATE, privateFile)
	if err != nil {
		return
	}
	_ = unix.Fallocate(int(file.Fd()), 0, 0, ballastBytes)
	_ = file.Close()
}
