package verbs

import (
	"fmt"

	"golang.org/x/sys/unix"
)

const memlockRemedy = "raise it with `ulimit -l unlimited`, LimitMEMLOCK=infinity or Docker's --ulimit memlock=-1"

// CheckRDMA tells why this process cannot use RDMA on the given amount of memory, or returns nil.
func CheckRDMA(pinnedBytes uint64) error {
	if err := findRDMA(); err != nil {
		return err
	}
	if limit, limited := memlockLimit(); limited && limit < pinnedBytes {
		return fmt.Errorf("%w: it pins %d KiB or more, and the memlock limit is %d KiB; %s",
			ErrNoRDMA, pinnedBytes>>10, limit>>10, memlockRemedy)
	}
	return nil
}

func memlockLimit() (limit uint64, limited bool) {
	var capabilities [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &capabilities[0])
	if err == nil && capabilities[0].Effective&(1<<unix.CAP_IPC_LOCK) != 0 {
		return 0, false
	}
	var rlimit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_MEMLOCK, &rlimit) != nil {
		return 0, false
	}
	return rlimit.Cur, rlimit.Cur != unix.RLIM_INFINITY
}
