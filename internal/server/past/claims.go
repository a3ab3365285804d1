//go:build ignore

package node

import (
	"fmt"
	"net"
	"os"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/format/cluster"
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
