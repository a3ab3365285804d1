package node

import (
	"fmt"
	"net"
	"os"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/cluster"
	"github.com/hydradb/hydradb/persist"
)

// claimsOf describes a folder that this process has locked, and an address on which it listens. What cannot be found
// out is left empty, and then proves nothing.
func claimsOf(folder string, listening net.Addr) (claims cluster.Claims) {
	boot, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil {
		return claims
	}
	digest := func(parts ...any) string {
		return fmt.Sprintf("%016x", xxhash.Sum64String(string(boot)+fmt.Sprintln(parts...)))
	}
	var lock unix.Stat_t
	if unix.Stat(persist.LockFile(folder), &lock) == nil {
		claims.Folder = digest(lock.Dev, lock.Ino)
	}
	if namespace, err := os.Readlink("/proc/self/ns/net"); err == nil {
		claims.Port = digest(namespace, listening)
	}
	return claims
}

// birthOf returns a text that stays the same for a folder, through reboots too, and differs for a copy of its files.
// It is empty if the file system does not tell.
func birthOf(folder string) string {
	var lock unix.Statx_t
	err := unix.Statx(unix.AT_FDCWD, persist.LockFile(folder), 0, unix.STATX_INO|unix.STATX_BTIME, &lock)
	if err != nil {
		return ""
	}
	return fmt.Sprintf("%d %d.%09d", lock.Ino, lock.Btime.Sec, lock.Btime.Nsec)
}
