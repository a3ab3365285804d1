package host

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/prometheus/procfs"
)

// Cgroup is a control group that accounts for memory.
type Cgroup struct {
	id      string // the same for all processes that share it
	name    string // its path in the hierarchy
	dir     string // where its files are
	v1      bool   // it is of version 1, and not 2
	topmost bool   // no cgroup above it is visible; a container sees none above its own
}

// Cgroups returns the process's cgroup and those above it. Any of them may have a limit, or get one later.
func (m *Meter) Cgroups() ([]Cgroup, error) {
	self, err := m.proc.Self()
	if err != nil {
		return nil, err
	}
	memberships, err := self.Cgroups()
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil // the kernel has none
	}
	if err != nil {
		return nil, err
	}
	own, v1, found := memoryCgroup(memberships)
	if !found {
		return nil, nil
	}
	mounts, err := self.MountInfo()
	if err != nil {
		return nil, err
	}
	for _, mount := range mounts {
		below, err := filepath.Rel(mount.Root, own)
		if mountsMemory(mount, v1) && err == nil && filepath.IsLocal(below) {
			return m.ancestry(mount, below, v1), nil
		}
	}
	return nil, fmt.Errorf("the cgroup %s is not mounted: mount it under /sys/fs/cgroup", own)
}

// memoryCgroup picks the cgroup that accounts for a process's memory. Where both versions are mounted, memory belongs
// to version 1 if that lists it.
func memoryCgroup(memberships []procfs.Cgroup) (name string, v1, found bool) {
	for _, membership := range memberships {
		if slices.Contains(membership.Controllers, "memory") {
			return membership.Path, true, true
		}
	}
	const version2Hierarchy = 0
	for _, membership := range memberships {
		if membership.HierarchyID == version2Hierarchy {
			return membership.Path, false, true
		}
	}
	return "", false, false
}

// mountsMemory reports whether a mount shows the memory cgroups of a version.
func mountsMemory(mount *procfs.MountInfo, v1 bool) bool {
	if !v1 {
		return mount.FSType == "cgroup2"
	}
	_, hasMemory := mount.SuperOptions["memory"]
	return mount.FSType == "cgroup" && hasMemory
}

// ancestry returns the cgroup at a path below a mount, and then its ancestors up to the mount's root.
func (m *Meter) ancestry(mount *procfs.MountInfo, below string, v1 bool) (cgroups []Cgroup) {
	for {
		cgroup := Cgroup{
			name:    path.Join(mount.Root, below),
			dir:     filepath.Join(m.root, mount.MountPoint, below),
			v1:      v1,
			topmost: below == ".",
		}
		// Each container calls its cgroup "/", so only the inode tells whether two processes share one.
		info, err := os.Stat(cgroup.dir)
		if err == nil {
			cgroup.id = fmt.Sprintf("%s/%d", m.boot, info.Sys().(*syscall.Stat_t).Ino)
			cgroups = append(cgroups, cgroup)
		}
		if cgroup.topmost {
			return cgroups
		}
		below = path.Dir(below)
	}
}

// limit returns the cgroup's limit on memory, or math.MaxInt64 if it has none.
func (c Cgroup) limit() int64 {
	if !c.v1 {
		// Beyond memory.high the kernel throttles a process until it is as good as dead.
		return min(c.readLimit("memory.max"), c.readLimit("memory.high"))
	}
	limit := c.readLimit("memory.limit_in_bytes")
	if c.topmost {
		stat, _ := c.stat()
		if inherited := stat["hierarchical_memory_limit"]; inherited > 0 {
			limit = min(limit, inherited)
		}
	}
	return limit
}

func (c Cgroup) readLimit(file string) int64 {
	limit, err := strconv.ParseInt(readLine(filepath.Join(c.dir, file)), 10, 64)
	if err != nil {
		return math.MaxInt64 // "max", or the controller is off
	}
	return limit
}

// used returns what the kernel cannot reclaim without swap. Shared memory, which holds the shards, counts as a file
// in some statistics, but is on the lists of anonymous pages.
func (c Cgroup) used() (int64, error) {
	stat, err := c.stat()
	if err != nil {
		return 0, err
	}
	if c.v1 {
		// The total of version 1 includes caches of the kernel, and does not tell how much of those could be reclaimed.
		return stat["total_active_anon"] + stat["total_inactive_anon"] + stat["total_unevictable"], nil
	}
	current, err := strconv.ParseInt(readLine(filepath.Join(c.dir, "memory.current")), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("read memory.current: %w", err)
	}
	reclaimable := stat["active_file"] + stat["inactive_file"] + stat["slab_reclaimable"]
	return max(current-reclaimable, 0), nil
}

func (c Cgroup) stat() (map[string]int64, error) {
	text, err := os.ReadFile(filepath.Join(c.dir, "memory.stat"))
	if err != nil {
		return nil, err
	}
	stat := map[string]int64{}
	for line := range strings.Lines(string(text)) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		stat[name], _ = strconv.ParseInt(value, 10, 64)
	}
	return stat, nil
}
