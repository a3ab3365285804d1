package verbs

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/mem"
)

// createMemory creates and maps the memfd of a region. It seals the file, so that a peer who gets the descriptor cannot
// do more than access allows.
func createMemory(size int, access Access) (fd int, mapping []byte, err error) {
	fd, err = unix.MemfdCreate("hydra", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return 0, nil, err
	}
	mapping, err = mapAndSeal(fd, size, access)
	if err != nil {
		_ = unix.Close(fd)
		return 0, nil, err
	}
	return fd, mapping, nil
}

func mapAndSeal(fd, size int, access Access) ([]byte, error) {
	err := unix.Ftruncate(fd, int64(size))
	if err != nil {
		return nil, err
	}
	mapping, err := mem.MapShared(fd, size, unix.PROT_READ|unix.PROT_WRITE)
	if err != nil {
		return nil, err
	}
	seals := unix.F_SEAL_SHRINK | unix.F_SEAL_GROW | unix.F_SEAL_SEAL
	if access == ReadOnly {
		seals |= unix.F_SEAL_FUTURE_WRITE // Our own mapping stays writable, and no later mapping can be.
	}
	_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, seals)
	if err != nil {
		mem.Unmap(mapping)
		return nil, err
	}
	return mapping, nil
}

// mapShared maps a descriptor that a peer has sent. It takes only a memfd that is sealed against shrinking: a file that
// can shrink, or one on hugetlbfs, would let its owner kill us with SIGBUS.
func mapShared(fd, size int, access Access) ([]byte, error) {
	var file unix.Stat_t
	var fileSystem unix.Statfs_t
	seals, sealsErr := unix.FcntlInt(uintptr(fd), unix.F_GET_SEALS, 0)
	fileErr := unix.Fstat(fd, &file)
	fileSystemErr := unix.Fstatfs(fd, &fileSystem)
	err := errors.Join(sealsErr, fileErr, fileSystemErr)
	if err != nil {
		return nil, fmt.Errorf("no usable descriptor arrived (check `ulimit -n`): %w", err)
	}
	if seals&unix.F_SEAL_SHRINK == 0 || file.Size < int64(size) || fileSystem.Type != unix.TMPFS_MAGIC {
		return nil, fmt.Errorf("%w: the descriptor is no sealed memfd of %d bytes", ErrProtocol, size)
	}
	protection := unix.PROT_READ
	if access == ReadWrite {
		protection |= unix.PROT_WRITE
	}
	return mem.MapShared(fd, size, protection)
}
