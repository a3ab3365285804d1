package mem

import (
	"math"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// These operations lack FUTEX_PRIVATE_FLAG, because another process may have mapped the word too.
const (
	futexWait = 0
	futexWake = 1
)

// HalfWord returns the first four bytes of b, which must be aligned to four.
func HalfWord(b []byte) *atomic.Uint32 {
	_ = b[3]
	return (*atomic.Uint32)(unsafe.Pointer(unsafe.SliceData(b)))
}

// FutexWait sleeps if the word has that value, until FutexWake, a signal or the timeout.
func FutexWait(word *atomic.Uint32, value uint32, timeout time.Duration) {
	limit := unix.NsecToTimespec(int64(timeout))
	_, _, _ = unix.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)), futexWait, uintptr(value),
		uintptr(unsafe.Pointer(&limit)), 0, 0)
}

// FutexWake wakes all who sleep on the word.
func FutexWake(word *atomic.Uint32) {
	_, _, _ = unix.RawSyscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)), futexWake, math.MaxInt32)
}
