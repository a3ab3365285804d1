package cpu

import (
	"fmt"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Allowed lists the cores that this process may run on.
func Allowed() (cores []int) {
	var set unix.CPUSet
	err := unix.SchedGetaffinity(0, &set)
	if err != nil {
		return nil
	}
	for core := 0; len(cores) < set.Count(); core++ {
		if set.IsSet(core) {
			cores = append(cores, core)
		}
	}
	return cores
}

// Spread picks a core for each of count threads, evenly from those given, and so from all NUMA nodes.
// It returns nil unless as many cores, and two at least, are left for everything else.
func Spread(cores []int, count int) (picked []int) {
	if len(cores) < max(2*count, count+2) {
		return nil
	}
	for i := range count {
		lastOfShare := (i+1)*len(cores)/count - 1
		picked = append(picked, cores[lastOfShare])
	}
	return picked
}

// Choose returns a core for each of count threads, or nil if they are not to be pinned. The setting is "auto", "none"
// or a list such as "2,3".
func Choose(setting string, count int) (cores []int, err error) {
	switch setting {
	case "auto":
		return Spread(Allowed(), count), nil
	case "none":
		return nil, nil
	}
	allowed := Allowed()
	for _, field := range strings.Split(setting, ",") {
		core, err := strconv.Atoi(strings.TrimSpace(field))
		if err != nil || !slices.Contains(allowed, core) {
			return nil, fmt.Errorf("%q is no core that this process may use: "+
				"give auto, none, or some of %v with commas", field, allowed)
		}
		cores = append(cores, core)
	}
	if len(cores) != count {
		return nil, fmt.Errorf("%d cores for %d workers: list one for each", len(cores), count)
	}
	return cores, nil
}

// Pin ties the calling goroutine to a core for good. Its thread ends with it.
func Pin(core int) error {
	runtime.LockOSThread()
	var set unix.CPUSet
	set.Set(core)
	return unix.SchedSetaffinity(0, &set)
}

// NUMANode returns the NUMA node of a core, or -1 if the kernel tells none.
func NUMANode(core int) int {
	paths, _ := filepath.Glob(fmt.Sprintf("/sys/devices/system/cpu/cpu%d/node*", core))
	for _, path := range paths {
		digits := strings.TrimPrefix(filepath.Base(path), "node")
		node, err := strconv.Atoi(digits)
		if err == nil {
			return node
		}
	}
	return -1
}
