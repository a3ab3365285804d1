package mem

import "golang.org/x/sys/unix"

// LockRemedy says how to lift the limit on locked memory.
const LockRemedy = "raise it with `ulimit -l unlimited`, LimitMEMLOCK=infinity or Docker's --ulimit memlock=-1"

// LockLimit returns how many bytes this process may pin.
func LockLimit() (limit uint64, limited bool) {
	var capabilities [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &capabilities[0])
	if err == nil && capabilities[0].Effective&(1<<unix.CAP_IPC_LOCK) != 0 {
		return 0, false
	}
	var rlimit unix.Rlimit
	err = unix.Getrlimit(unix.RLIMIT_MEMLOCK, &rlimit)
	if err != nil {
		return 0, false
	}
	return rlimit.Cur, rlimit.Cur != unix.RLIM_INFINITY
}
