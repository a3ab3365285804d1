package past

import (
	"fmt"
	"net"
	"os"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/format/cluster"
	"github.com/hydradb/hydradb/persist"
)

// ClaimsOf describes a folder that this process has locked, and an address on which it listens. No two processes can
// hold either at once, so an earlier run that had the same claim is over. What cannot be found out is left empty, and
// then proves nothing.
//
// Claims are compared with those that other releases have made, so the digested bytes must stay as they are. They
// include the newline that ends the boot id.
func ClaimsOf(folder string, listening net.Addr) (claims cluster.Claims) {
	boot, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil {
		return claims
	}
	digest := func(parts ...any) string {
		text := string(boot) + fmt.Sprintln(parts...)
		return fmt.Sprintf("%016x", xxhash.Sum64String(text))
	}

	var lock unix.Stat_t
	if err := unix.Stat(persist.LockFile(folder), &lock); err == nil {
		claims.Folder = digest(lock.Dev, lock.Ino)
	}
	if namespace, err := os.Readlink("/proc/self/ns/net"); err == nil {
		claims.Port = digest(namespace, listening)
	}
	return claims
}
