package host

import (
	"math"
	"strconv"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"github.com/hydradb/hydradb/internal/sys/budget"
)

// defaultMappings is the kernel's default limit, for a sandbox that hides the sysctl.
const defaultMappings = 65530

// Limits returns the process's limits on descriptors and mappings. Go has already raised the first as far as it may.
func Limits() budget.Amount {
	limits := budget.Amount{Descriptors: math.MaxInt32, Mappings: defaultMappings}
	var files unix.Rlimit
	err := unix.Getrlimit(unix.RLIMIT_NOFILE, &files)
	if err == nil {
		limits.Descriptors = int(min(files.Cur, math.MaxInt32))
	}
	mappings, err := strconv.Atoi(readLine("/proc/sys/vm/max_map_count"))
	if err == nil {
		limits.Mappings = mappings
	}
	return limits
}

// OpenDescriptors counts the descriptors that the process has open, or returns 0 if it cannot.
func OpenDescriptors() int {
	self, err := procfs.Self()
	if err != nil {
		return 0
	}
	count, _ := self.FileDescriptorsLen()
	return count
}
