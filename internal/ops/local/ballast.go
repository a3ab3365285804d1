package local

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/persist"
)

// The nodes keep room for themselves. But on a disk without a byte free ZooKeeper exits, and not even a process's pid
// can be written. So the cluster's folder has a ballast file too, which Up gives up when it finds the disk like that.
const (
	ballastFile  = "ballast"
	ballastBytes = 32 << 20
	// leastFree is what ZooKeeper's snapshot, the settings and the first lines of the logs need.
	leastFree = 4 << 20
)

func (c *Cluster) ballastPath() string { return c.path(runDir, ballastFile) }

func (c *Cluster) releaseBallastIfFull(observer Observer) {
	var stat unix.Statfs_t
	err := unix.Statfs(c.Dir, &stat)
	if err != nil || stat.Bavail*uint64(stat.Bsize) >= leastFree {
		return
	}
	if os.Remove(c.ballastPath()) == nil {
		observer.Warn("the disk of " + c.Dir + " is full, so the cluster starts on the last room that it had kept: " +
			"delete keys or make room there")
	}
}

// keepBallast does without one where there is no room for it, or the file system cannot set any aside. The nodes
// report both.
func (c *Cluster) keepBallast() {
	if persist.CheckSpace(c.Dir, ballastBytes) != nil {
		return
	}
	file, err := os.OpenFile(c.ballastPath(), os.O_WRONLY|os.O_CREATE, 0o600)
	if err == nil {
		_ = unix.Fallocate(int(file.Fd()), 0, 0, ballastBytes)
		_ = file.Close()
	}
}
