package sockets

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// These system calls never wait, so they need not tell the scheduler. Telling it could hand the caller's processor to
// another thread, and waking that thread takes longer than the call.

// RawWrite writes to a non-blocking socket, and returns how much it has taken: nothing if it is full, or broken.
func RawWrite(fd int, data []byte) int {
	n, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd),
		uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)), unix.MSG_NOSIGNAL, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}

// RawRead reads from a non-blocking socket. With an error, which is EAGAIN if nothing has come, the count is -1.
func RawRead(fd int, into []byte) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd),
		uintptr(unsafe.Pointer(unsafe.SliceData(into))), uintptr(len(into)), 0, 0, 0)
	return int(n), errno
}

// RawPoll returns the events of an epoll instance that are there already.
func RawPoll(epoll int, events []unix.EpollEvent) []unix.EpollEvent {
	if len(events) == 0 {
		return nil
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(epoll),
		uintptr(unsafe.Pointer(unsafe.SliceData(events))), uintptr(len(events)), 0, 0, 0)
	if errno != 0 {
		return nil
	}
	return events[:n]
}
