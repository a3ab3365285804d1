package mem

import (
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// HugePage is the size of one on the common processors.
const HugePage = 2 << 20

// MapShared maps a file from its start, at an address that lets the kernel map its huge pages as such.
func MapShared(fd, size, protection int) ([]byte, error) {
	var at unsafe.Pointer
	flags := unix.MAP_SHARED
	if size >= HugePage {
		room := uintptr(size + HugePage)
		reserved, err := unix.MmapPtr(-1, 0, nil, room, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE)
		if err != nil {
			return nil, err
		}
		before := -uintptr(reserved) % HugePage
		used := before + uintptr(size+unix.Getpagesize()-1)&^uintptr(unix.Getpagesize()-1)
		at = unsafe.Add(reserved, before)
		flags = flags | unix.MAP_FIXED
		_ = unix.MunmapPtr(reserved, before) // which fails for a length of 0
		_ = unix.MunmapPtr(unsafe.Add(reserved, used), room-used)
	}
	mapped, err := unix.MmapPtr(fd, 0, at, uintptr(size), protection, flags)
	if err != nil {
		if at != nil {
			_ = unix.MunmapPtr(at, uintptr(size))
		}
		return nil, err
	}
	return unsafe.Slice((*byte)(mapped), size), nil
}

// Unmap undoes MapShared.
func Unmap(mapping []byte) {
	_ = unix.MunmapPtr(unsafe.Pointer(unsafe.SliceData(mapping)), uintptr(len(mapping)))
}

// WholeHugePages returns the part of b that consists of them.
func WholeHugePages(b []byte) []byte {
	b = b[min(int(-Address(b)%HugePage), len(b)):]
	return b[:len(b)/HugePage*HugePage]
}

// Collapse has the kernel back b with huge pages, if it can: Linux 6.1 and later do, unless the memory is
// pinned. The bytes stay as they are. A random access then takes a quarter less time.
func Collapse(b []byte) {
	for page := range slices.Chunk(WholeHugePages(b), HugePage) {
		_ = unix.Madvise(page, unix.MADV_COLLAPSE)
	}
}

// Backed reports whether the system backs any of some whole pages.
func Backed(page []byte) bool {
	present := make([]byte, len(page)/unix.Getpagesize())
	_, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&page[0])), uintptr(len(page)), uintptr(unsafe.Pointer(&present[0])))
	return errno == 0 && slices.ContainsFunc(present, func(state byte) bool { return state&1 != 0 })
}
